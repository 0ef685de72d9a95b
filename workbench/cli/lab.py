"""`workbench lab`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click

from .._bundled_files import NOTEBOOKS

_FIRST = "notebooks/start.ipynb"
_NEW_WORKSPACE = "petri-notebooks"


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("options", nargs=-1, type=click.UNPROCESSED, metavar="[JUPYTERLAB OPTION]...")
def lab(options: tuple[str, ...]) -> None:
    """Open JupyterLab at the first notebook.

    It uses the folder made by `workbench init` that you are in, or else the project's checkout.
    An installed package first copies its notebooks to ./petri-notebooks. Options such as
    --no-browser or --port go to JupyterLab, which asks for its token as usual.
    """
    folder = _folder()
    command = [sys.executable, "-P", "-m", "jupyterlab"]
    if not any(re.search("root_dir|notebook.dir", option) for option in options):
        command.append(f"--ServerApp.root_dir={folder}")
        if (folder / _FIRST).is_file() and not any("default_url" in option for option in options):
            command.append(f"--LabApp.default_url=/lab/tree/{_FIRST}")
    # A kernel named python3 that the user registered elsewhere would not have this package.
    environment = {"JUPYTER_PREFER_ENV_PATH": "1", **os.environ}
    if os.name == "nt":  # Windows cannot replace a process
        sys.exit(subprocess.call([*command, *options], env=environment))
    os.execve(sys.executable, [*command, *options], environment)


def _folder() -> Path:
    from ..publishing.workspace import fill_workspace, find_workspace

    if workspace := find_workspace():
        return workspace
    if (NOTEBOOKS.parent / "pyproject.toml").is_file() and os.access(NOTEBOOKS, os.W_OK):
        return NOTEBOOKS.parent
    fill_workspace(workspace := Path.cwd() / _NEW_WORKSPACE)
    click.echo(f"Your copies of the notebooks and data are in {workspace}")
    return workspace
