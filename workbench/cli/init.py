"""`workbench init`."""

from pathlib import Path

import click


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
def init(folder: Path) -> None:
    """Copy the notebooks and data into DIR, to work on.

    A file that is already there is never overwritten. Inside DIR, `workbench lab` and
    `workbench reports` use these copies.
    """
    from ..publishing.workspace import fill_workspace

    written, kept = fill_workspace(folder)
    for path in kept:
        click.echo(f"kept {path}")
    click.echo(
        f"Copied {len(written)} file{'s' * (len(written) != 1)} into {folder}. Run `workbench lab` there."
    )
