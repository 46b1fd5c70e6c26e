"""`mcdist new`."""

import ast
from pathlib import Path

import click

_PACKAGE = Path(__file__).parent.parent


def _shipped() -> dict[str, Path]:
    """A wheel carries the workflows inside the package; a checkout has them beside it."""
    folder = _PACKAGE / "workflows"
    folder = folder if folder.is_dir() else _PACKAGE.parent / "workflows"
    return {path.stem: path for path in sorted(folder.glob("*.py"))}


@click.command()
@click.argument("name", required=False)
def new(name: str | None) -> None:
    """Write the shipped workflow NAME to NAME.py, here. Without NAME, list them."""
    from mcdist.checks import one_of

    shipped = _shipped()
    if name is None:
        for stem, path in shipped.items():
            about = ast.get_docstring(ast.parse(path.read_bytes())) or ""
            click.echo(f"{stem:<24} {about.splitlines()[0]}")
        return
    source = shipped[one_of("workflow", name.removesuffix(".py"), shipped)]
    try:
        with open(source.name, "xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise click.ClickException(f"{source.name} exists already; it was left as it is.") from None
    except OSError as error:
        raise click.ClickException(f"cannot write {source.name}: {error.strerror}.") from None
    click.echo(f"Wrote {source.name}. Run it with: mcdist run {source.name}")
