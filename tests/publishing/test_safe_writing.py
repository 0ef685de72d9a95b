import csv
import io
from pathlib import Path

import pandas as pd
import pytest

from workbench.files.safe import csv_text, write_atomically


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "page.html"
    path.write_text("good")

    def fill_disk(self, data):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_disk)
    with pytest.raises(OSError, match="page.html"):
        write_atomically(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("page.html", "good")]


def test_a_link_and_the_permissions_survive(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    write_atomically(tmp_path / "link", "größe")
    assert (tmp_path / "file").read_text("utf-8") == "größe"
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o600


def test_csv_holds_no_formula_and_keeps_negative_numbers():
    table = pd.DataFrame({"=name": ["=1+1", " @x", "a\r=b"], "value": [-1.5, 2, 3]})
    rows = list(csv.reader(io.StringIO(csv_text(table))))
    assert rows == [["'=name", "value"], ["'=1+1", "-1.5"], ["' @x", "2.0"], ["a\n=b", "3.0"]]
