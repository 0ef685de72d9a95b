"""Nets in files: the project's TOML, TimeNET XML, PNML and GreatSPN projects."""

import os
from pathlib import Path

from ..._errors import located
from ...net.model import Net
from ..safe import write_atomically
from . import native
from .source import Request, text_of


def read_net(
    path: str | os.PathLike[str], *, name: str | None = None, dialect: str | None = None, **parameters: float
) -> Net:
    with located(os.fspath(path)):
        return native.read(text_of(Path(path)), Request(Path(path).stem, name, dialect, parameters))


def write_net(net: Net, path: str | os.PathLike[str]) -> None:
    write_atomically(path, native.write(net))
