import os

import pytest
from click.testing import CliRunner

from workbench._bundled_files import DATA, NOTEBOOKS
from workbench.cli import lab, main


def workbench(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_init_copies_what_is_missing_and_overwrites_nothing(tmp_path):
    folder = tmp_path / "new folder"
    assert workbench("init", folder).exit_code == 0
    assert {path.name for path in (folder / "notebooks").iterdir()} == {
        path.name for path in NOTEBOOKS.glob("[!._]*")
    }
    (folder / "notebooks/start.ipynb").write_text("my work")
    (folder / "data/pizza_line.csv").unlink()

    run = workbench("init", folder)
    assert "Copied 1 file " in run.stdout
    assert (folder / "notebooks/start.ipynb").read_text() == "my work"
    assert (folder / "data/pizza_line.csv").read_bytes() == (DATA / "pizza_line.csv").read_bytes()


def test_init_on_a_file_is_an_error(tmp_path):
    (tmp_path / "file").touch()
    assert "is a file" in workbench("init", tmp_path / "file").stderr
    assert "Not a directory" in workbench("init", tmp_path / "file/below").stderr


@pytest.mark.skipif(os.name == "nt", reason="the command replaces its process on POSIX only")
def test_lab_outside_a_checkout_works_on_copies(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(os, "execve", lambda program, command, environment: started.extend(command))
    monkeypatch.setattr(lab, "NOTEBOOKS", tmp_path / "site-packages/notebooks")
    monkeypatch.chdir(tmp_path)
    workbench("lab", "--port", "9000")
    assert f"--ServerApp.root_dir={tmp_path / 'petri-notebooks'}" in started
    assert started[-2:] == ["--port", "9000"]
    assert (tmp_path / "petri-notebooks/notebooks/start.ipynb").is_file()


def test_help_lists_the_commands_and_an_unknown_one_is_corrected():
    assert "Open JupyterLab at the first notebook." in workbench("--help").stdout
    assert "Did you mean 'reports'?" in workbench("report").stderr
