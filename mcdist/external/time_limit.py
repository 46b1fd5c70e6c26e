"""Calling a Python model in a child process, which can be killed when its time is up.

A thread cannot be stopped, least of all inside a compiled solver. This file is also the child.
"""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from mcdist.errors import ModelError, OutputError
from mcdist.external.memory import NEARLY_FULL, memory_limit, memory_of
from mcdist.external.pickling import serialized
from mcdist.external.processes import Supervised, current_run, ending, python_environment
from mcdist.problems.functions import Function

IDLE_SECONDS = 10.0
_LOOK_SECONDS = 0.1

_lock = threading.Lock()
_idle: dict["_Child", threading.Timer] = {}


def call_within(
    seconds: float, function: Function, arguments: Mapping[str, Any], params: Mapping[str, Any]
) -> Any:
    """What `function` returns for `arguments`, among which are its `params`."""
    child = _idle_child(function) or _Child(function)
    try:
        returned, outcome = child.call(arguments, params, seconds)
    except BaseException:
        child.stop()
        raise
    if child.is_bloated:
        child.stop()
    else:
        _rest(child)
    if not returned:
        raise outcome
    return outcome


def _idle_child(function: Function) -> "_Child | None":
    """A child holds the model as it was when its run began, so no other run may use it."""
    with _lock:
        for child in _idle:
            if child.run == current_run() and child.function is function:
                _idle.pop(child).cancel()
                return child
    return None


def _rest(child: "_Child") -> None:
    def retire() -> None:
        with _lock:
            unwanted = _idle.get(child) is timer and _idle.pop(child)
        if unwanted:
            child.stop()

    timer = threading.Timer(IDLE_SECONDS, retire)
    timer.daemon = True
    with _lock:
        _idle[child] = timer
    timer.start()


class _Child:
    def __init__(self, function: Function) -> None:
        self.function, self.run = function, current_run()
        self._params: Mapping[str, Any] | None = None
        self._limit, self._looked = memory_limit(), 0.0
        self.is_bloated = False
        """Whether its memory is nearly full, as after a leak."""
        try:
            pickled = serialized(function)
        except TypeError as error:
            raise OutputError(
                f"timeout= runs {function.role} in a process of its own, but it cannot be sent "
                f"there: {error.__cause__}. Open files, locks and connections inside it"
            ) from None
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            self._process = Supervised(
                command, pass_fds=[theirs.fileno()], env=python_environment()
            )
        self._pipe = Connection(ours.detach())
        self._first: bytes | None = pickled

    def call(
        self, arguments: Mapping[str, Any], params: Mapping[str, Any], seconds: float
    ) -> tuple[bool, Any]:
        try:
            if self._first is not None or params is not self._params:
                self._load(params)
            own = {name: value for name, value in arguments.items() if name not in params}
            self._pipe.send_bytes(cloudpickle.dumps(("call", own)))
            if self._answers_within(seconds):
                return pickle.loads(self._pipe.recv_bytes())
        except (EOFError, ConnectionError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1.0)
            how = ending(self.stop())
            raise ModelError(f"{self.function.role} crashed its process ({how})") from None
        raise ModelError(f"{self.function.role} was stopped at its time limit of {seconds:g} s")

    def _answers_within(self, seconds: float) -> bool:
        """Dask watches only the worker's own memory, so the child's is watched here."""
        end = time.monotonic() + seconds
        while True:
            left = max(end - time.monotonic(), 0.0)
            answered = self._pipe.poll(min(left, _LOOK_SECONDS) if self._limit else left)
            if self._limit and time.monotonic() - self._looked >= _LOOK_SECONDS:
                used, self._looked = memory_of(self._process.pid), time.monotonic()
                self.is_bloated = used > NEARLY_FULL * self._limit
                if used > self._limit and not answered:
                    raise ModelError(
                        f"{self.function.role} was stopped at the worker's memory limit of "
                        f"{self._limit / 1e9:.3g} GB"
                    )
            if answered or time.monotonic() >= end:
                return answered

    def _load(self, params: Mapping[str, Any]) -> None:
        """Starting Python and importing the model do not count toward the limit."""
        self._pipe.send_bytes(pickle.dumps(("load", (self._first, serialized(dict(params))))))
        loaded, error = pickle.loads(self._pipe.recv_bytes())
        if not loaded:
            raise OutputError(f"{self.function.role} could not be loaded for timeout=: {error}")
        self._first, self._params = None, params

    def stop(self) -> int:
        self._pipe.close()
        return self._process.stop()


def _serve(pipe: Connection) -> None:
    function: Any = None
    params: dict[str, Any] = {}
    while True:
        try:
            kind, content = pickle.loads(pipe.recv_bytes())
        except EOFError:
            return
        answer: tuple[bool, Any]
        try:
            if kind == "load":
                function = function if content[0] is None else pickle.loads(content[0])
                params, answer = pickle.loads(content[1]), (True, None)
            else:
                answer = True, function(content | params)
        except Exception as error:
            answer = False, repr(error) if kind == "load" else function.failure(error, {})
        sys.stdout.flush()
        try:
            message = cloudpickle.dumps(answer)
        except Exception as error:
            message = pickle.dumps((False, OutputError(f"the result cannot be sent back: {error}")))
        pipe.send_bytes(message)


if __name__ == "__main__":
    os.set_inheritable(int(sys.argv[1]), False)  # or its children would hide a crash
    _serve(Connection(int(sys.argv[1])))
