"""An external program as a model."""

import functools
import hashlib
import inspect
import keyword
import os
import platform
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path, PurePath
from typing import Any, ClassVar

import numpy as np

from mcdist.checks import positive_number, settle
from mcdist.errors import ModelError
from mcdist.problems.base import FrozenMap
from mcdist.problems.functions import SUPPLIED
from mcdist.problems.placeholders import check_formats, filled, names_in
from mcdist.problems.programs import STDERR, STDOUT, run_program

_SHOWN = 1500  # characters from the end of stderr
_PYTHON = re.compile(r"python[\d.]*")


@dataclass(frozen=True, eq=False)
class Command:
    """A program that is run once for each sample, in a scratch folder of its own.

    ``{name}`` in an argument or a template stands for that input or parameter, with every digit;
    ``{name:.3f}`` takes a format; ``{seed}`` is a whole number for the program's own generator.
    No shell is involved. Other braces stay as they are, and ``{{name}}`` gives ``{name}``.

    Parameters
    ----------
    arguments : list of str
        The program, then its arguments. Give a file that it reads as a `pathlib.Path`, so that
        it is found from the scratch folder, and a store notices when it changes.
    templates : mapping, optional
        Files to write first, by name. Each is a `pathlib.Path` to read now, or the text itself.
    output : str, optional
        The file that holds the result. By default, what the program prints.
    parse : callable, optional
        From that text to the model's output. By default the text must be one or more numbers.
    timeout : float, optional
        Seconds after which the program and all its children are killed, and the sample fails.
    scratch : path, optional
        Where the folders go; by default the worker's temporary folder. Failed ones are kept.

    Examples
    --------
    >>> import mcdist as mc
    >>> from scipy import stats
    >>> twice = mc.Command(["awk", "-v", "x={x}", "BEGIN { print 2 * x }"])
    >>> problem = mc.Problem(twice, {"x": stats.uniform()})
    >>> round(mc.estimate(problem, mc.Method(antithetic=True), n=4, seed=1).value, 3)
    1.0
    """

    arguments: Sequence[Any]
    _: KW_ONLY
    templates: Any = None
    output: str | None = None
    parse: Callable[[str], Any] | None = None
    timeout: float | None = None
    scratch: Any = None
    _program: str = field(init=False, repr=False)

    vectorized: ClassVar[bool] = False

    def __post_init__(self) -> None:
        listed = self.arguments if isinstance(self.arguments, list | tuple) else []
        if not listed or not all(isinstance(each, str | os.PathLike) for each in listed):
            raise TypeError(
                "a Command takes a list of texts, as ['solver', '--speed', '{speed}'], since no "
                f"shell splits them; not {self.arguments!r}."
            )
        if self.parse is not None and not callable(self.parse):
            raise TypeError(f"parse must be a function of the text, not {self.parse!r}.")
        if not isinstance(self.templates or {}, Mapping):
            raise TypeError("templates must map file names to a Path, or to the text itself.")
        program = listed[0] if isinstance(listed[0], str) else os.path.abspath(listed[0])
        if names_in(program):
            raise ValueError(f"the program cannot be a placeholder, as in {program!r}.")
        settle(
            self,
            # It runs in another folder, so relative paths must be settled here.
            arguments=(
                listed[0],
                *(each if isinstance(each, str) else Path(each).absolute() for each in listed[1:]),
            ),
            _program=os.path.abspath(program) if os.sep in program else program,
            templates=FrozenMap(
                {_inside(n): _text_of(t) for n, t in (self.templates or {}).items()}
            ),
            output=None if self.output is None else _inside(self.output),
            timeout=None if self.timeout is None else positive_number("timeout", self.timeout),
            scratch=self.scratch and os.path.abspath(os.path.expanduser(self.scratch)),
        )
        if os.sep in program and not os.access(program, os.X_OK):
            raise ValueError(f"{self._program} does not exist, or is not executable.")
        for name in self._names:
            if keyword.iskeyword(name) or name in SUPPLIED:
                raise ValueError(f"{{{name}}} cannot be a placeholder; rename it.")
        for text in self._texts():
            check_formats(text)

    def _texts(self) -> list[str]:
        words = (each for each in self.arguments if isinstance(each, str))
        return [*words, *self.templates.values()]

    @functools.cached_property
    def _names(self) -> list[str]:
        names = dict.fromkeys(name for text in self._texts() for name in names_in(text))
        return sorted(names, key=lambda name: name != "x")  # an integral passes x first

    @property
    def __signature__(self) -> inspect.Signature:
        names = ("rng" if name == "seed" else name for name in self._names)
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def identity(self) -> dict[str, Any]:
        """Files count by name and content, not by their folder, so that a project may move."""
        program = Path(self._program) if os.sep in self._program else self._program
        if _PYTHON.fullmatch(PurePath(program).name):
            program = "python"
        arguments = [_described(each) for each in (program, *self.arguments[1:])]
        parts = {"arguments": arguments, "templates": self.templates}
        return parts | {"output": self.output, "parse": self.parse}

    def __call__(self, /, *positional: Any, **named: Any) -> Any:
        values = dict(self.__signature__.bind(*positional, **named).arguments)
        if "rng" in values:
            values["seed"] = int(values.pop("rng").integers(1, 2**31 - 1))
        if self.scratch:
            os.makedirs(self.scratch, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="mcdist-sample-", dir=self.scratch))
        failed = False
        try:
            return self._result(folder, values)
        except ModelError:
            failed = True
            raise
        finally:
            if not failed:
                shutil.rmtree(folder, ignore_errors=True)

    def _result(self, folder: Path, values: dict[str, Any]) -> Any:
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(filled(template, values).encode(errors="surrogateescape"))
        rest = (
            filled(each, values) if isinstance(each, str) else str(each)
            for each in self.arguments[1:]
        )
        try:
            code = run_program([self._program, *rest], folder, self.timeout)
        except OSError as error:
            raise self._failure(folder, f"could not start ({error.strerror})") from None
        if code is None:
            raise self._failure(folder, f"was killed at its time limit of {self.timeout:g} s")
        if code < 0:
            cause = signal.strsignal(-code) or "a signal"
            raise self._failure(folder, f"ended with exit code {code} ({cause})")
        if code:
            raise self._failure(folder, f"ended with exit code {code}")
        try:
            text = (folder / (self.output or STDOUT)).read_text("utf-8-sig", errors="replace")
            return (self.parse or _numbers)(text)
        except Exception as error:
            what = f"ended with exit code 0, but its result could not be read ({error!r:.300})"
            raise self._failure(folder, what) from None

    def _failure(self, folder: Path, what: str) -> ModelError:
        with (folder / STDERR).open("rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - _SHOWN))
            said = file.read().decode(errors="replace").strip()
        return ModelError(
            f"{self._program} {what}; its folder is kept at {folder} on {platform.node()}",
            traceback=said and f"The end of its stderr:\n{said}",
        )


def _described(argument: str | Path) -> str:
    if os.fspath(argument) == sys.executable:
        return "python"
    if isinstance(argument, str):
        return argument
    if not (argument.is_file() and os.access(argument, os.R_OK)):
        return argument.name
    with argument.open("rb") as file:
        return f"{argument.name} (SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()})"


def _numbers(text: str) -> Any:
    """Fortran writes its exponents with a D."""
    numbers = [float(re.sub("(?<=[0-9.])[dD]", "e", word)) for word in text.split()]
    if not numbers or not np.isfinite(numbers).all():
        raise ValueError(f"expected finite numbers, not {text!r:.80}")
    return numbers[0] if len(numbers) == 1 else np.array(numbers)


def _inside(name: Any) -> str:
    path = PurePath(name)
    if path.is_absolute() or ".." in path.parts or str(path) in (".", STDOUT, STDERR):
        raise ValueError(f"{name!r} must name a file of its own inside the sample's folder.")
    return str(path)


def _text_of(template: Any) -> str:
    if isinstance(template, os.PathLike):
        try:
            return Path(template).read_bytes().decode(errors="surrogateescape")
        except OSError as error:
            raise ValueError(f"cannot read the template {template}: {error.strerror}.") from None
    if not isinstance(template, str):
        raise TypeError(f"a template is a Path or the text itself, not {template!r}.")
    if os.path.isfile(template):
        raise ValueError(
            f"the template {template!r} is the name of a file; pass Path({template!r})."
        )
    return template
