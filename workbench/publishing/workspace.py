"""A folder with the user's own copies of the notebooks and data."""

from pathlib import Path

from .._bundled_files import DATA, NOTEBOOKS
from ..files.safe import write_atomically

MARKER = ".petri-workbench"


def find_workspace() -> Path | None:
    """The folder made by `workbench init` that the caller is in, if any."""
    here = Path.cwd()
    return next((folder for folder in (here, *here.parents) if (folder / MARKER).is_file()), None)


def fill_workspace(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy what is missing. Gives the files written, and those left as they were."""
    written, kept = [], []
    for source in (NOTEBOOKS, DATA):
        for file in sorted(source.rglob("*")):
            relative = file.relative_to(source.parent)
            if file.is_dir() or any(part.startswith((".", "__")) for part in relative.parts):
                continue
            target = folder / relative
            if target.exists() or target.is_symlink():
                kept.append(target)
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(target, file.read_bytes())  # contents only: the source may be read-only
            written.append(target)
    if not (folder / MARKER).exists():
        write_atomically(folder / MARKER, "In this folder, `workbench` uses the notebooks and data here.\n")
    return written, kept
