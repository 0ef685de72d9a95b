import os
from pathlib import Path

import pytest
from chromium import chromium

os.environ.setdefault("WORKBENCH_QUIET", "1")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def samples():
    """Files written by other tools. Their licences keep them outside the repository."""
    folder = Path(__file__).parents[2] / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("the folder of third-party sample files is absent")
    return folder
