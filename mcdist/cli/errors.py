"""Errors and warnings on the command line: the user's own stack, never ours."""

import os
import re
import traceback
import warnings
from pathlib import Path
from typing import Any

import click

from mcdist.errors import McdistError, McdistWarning

INTERRUPTED = 130
_OURS = tuple(f"{Path(home).parent}{os.sep}" for home in (Path(__file__).parent, click.__file__))
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Labels and messages are users' text, which must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))


def users_frames(error: BaseException) -> str:
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*_OURS, "<frozen"))
    ]
    return "".join(traceback.format_list(frames))


class PlainErrors(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            others = warnings.showwarning

            def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
                if issubclass(category, McdistWarning):
                    click.echo(f"Warning: {printable(message)}", err=True)
                else:
                    others(message, category, *where, **more)

            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except (McdistError, ValueError, TypeError) as error:
                raise click.ClickException(printable(error)) from None
            except KeyboardInterrupt:
                click.echo(
                    "\nInterrupted. What had finished is saved; run again to go on.", err=True
                )
                ctx.exit(INTERRUPTED)
