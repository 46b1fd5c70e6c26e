"""`mcdist run`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mcdist.cli.cluster_options import cluster_options, job_script, open_cluster
from mcdist.cli.errors import printable
from mcdist.cli.workflow import load_study
from mcdist.collecting import lasting_imports

if TYPE_CHECKING:
    from mcdist.studies.study import Study


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--store", help="A path or fsspec URL. By default FILE's name with .zarr, here.")
@click.option("--overwrite", is_flag=True, help="Discard the study that the store holds.")
@click.option("--keep-old", is_flag=True, help="Accept a changed model and keep the old cells.")
@click.option("--repair", is_flag=True, help="Compute the cells of damaged chunks again.")
@click.option("--dry-run", is_flag=True, help="Estimate the work and show the job script only.")
@cluster_options
def run(
    file: Path,
    store: str | None,
    overwrite: bool,
    keep_old: bool,
    repair: bool,
    dry_run: bool,
    **cluster: Any,
) -> None:
    """Run the study that FILE defines. Running it again resumes it."""
    store = store or f"{file.stem}.zarr"
    if dry_run:
        _forecast(load_study(file), None if overwrite else store, job_script(cluster))
        return
    with lasting_imports():
        from mcdist.cli.summary import summary
        from mcdist.diagnostics import warn
        from mcdist.studies.running import opened, run_pending
        from mcdist.studies.schema import DONE
        from mcdist.studies.store import Permissions

    permissions = Permissions(overwrite, keep_old, repair)
    with contextlib.ExitStack() as stack:
        # Every rank runs this command, and only the driver's gets past this line.
        client = stack.enter_context(open_cluster(cluster)) if cluster["mpi"] else None
        study = load_study(file)
        held = stack.enter_context(opened(study._job, study.keep_samples, store, permissions))
        if client is None and (held.status() != DONE).any():
            client = stack.enter_context(open_cluster(cluster))
        dataset, runs, diagnostics = run_pending(held, client, progress=True)
    click.echo(summary(dataset))
    click.echo(f"Model runs: {runs}")
    click.echo(f"Store: {printable(store if '://' in store else Path(store).resolve())}")
    warn(diagnostics)
    if (dataset.status != DONE).any():
        raise SystemExit(1)


def _forecast(study: "Study", store: str | None, script: str | None) -> None:
    from mcdist.studies.forecast import forecast
    from mcdist.studies.store import StudyStore

    job = study._job
    expected = forecast(StudyStore(job, study.keep_samples), store)
    about = "about" if expected.complete else "at least"
    click.echo(f"Cells: {expected.cells:,}")
    fixed = job.grid.targets[0].n is not None
    click.echo(f"Evaluations: {'' if fixed else about + ' '}{expected.evaluations:,}")
    click.echo(f"Model runs: {about} {expected.runs}")
    click.echo(f"Core-hours: {about} {expected.core_seconds / 3600:.2g}, from a short probe here")
    if script is not None:
        click.echo(f"Job script:\n{script}")
