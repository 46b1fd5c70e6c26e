"""The commands that read a store."""

import json
import re
from pathlib import Path

import click

from mcdist.collecting import lasting_imports


@click.command()
@click.argument("store")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(store: str, as_json: bool) -> None:
    """Count the cells of STORE that are done, failed and pending."""
    from mcdist.execution.progress import duration
    from mcdist.studies.forecast import status_of

    report = status_of(store)
    if as_json:
        click.echo(json.dumps(report))
        return
    click.echo(
        "{done:,} done, {failed:,} failed, {pending:,} pending, of {cells:,} cells".format(**report)
    )
    click.echo("Model runs: {runs_new:,} new, {runs_reused:,} reused".format(**report))
    if report["running"]:
        left = report["seconds_left"]
        click.echo("A driver is running" + ("." if left is None else f", {duration(left)} left."))
    elif report["pending"]:
        left = report["core_seconds_left"]
        more = "" if left is None else f" Time left on one core: about {duration(left)}."
        click.echo(f"No driver is running.{more}")


@click.command()
@click.argument("store")
@click.argument("target", required=False, type=click.Path(dir_okay=False, path_type=Path))
def export(store: str, target: Path | None) -> None:
    """Write STORE to TARGET, a .csv or .nc file. By default, STORE's name with .csv, here."""
    from mcdist.studies import export as exporting
    from mcdist.studies.reading import open_study

    target = target or _unclaimed(_named_after(store, ".csv"), rb"method,.*,ci_low,", "as TARGET")
    exporting.export(open_study(store), target)
    click.echo(f"Wrote {target.resolve()}")


@click.command()
@click.argument("store")
@click.option("--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="The page.")
def report(store: str, output: Path | None) -> None:
    """Write one self-contained HTML page about STORE. By default, its name with .html, here."""
    with lasting_imports():
        from mcdist.report import report_of
        from mcdist.studies.reading import open_study

    output = output or _unclaimed(
        _named_after(store, ".html"), rb".*\n.*content=.mcdist", "with -o"
    )
    page = report_of(open_study(store), _named_after(store, "").name)
    try:
        output.write_text(page, encoding="utf-8")
    except OSError as error:
        raise click.ClickException(f"cannot write {output}: {error.strerror}.") from None
    click.echo(f"Report: {output.resolve()}")


def _unclaimed(path: Path, beginning: bytes, how: str) -> Path:
    """A default file name may replace only what this command wrote, not a table of cases."""
    if path.is_file():
        with path.open("rb") as file:
            if not re.match(beginning, file.read(2**16)):
                raise click.ClickException(
                    f"{path} exists, and this command did not write it. Name a file {how}."
                )
    return path


def _named_after(store: str, suffix: str) -> Path:
    """A file in the current folder that is named after the store."""
    return Path(Path(store).resolve().name.removesuffix(".zarr") + suffix)
