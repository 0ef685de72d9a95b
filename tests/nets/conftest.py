import pytest

import workbench as wb


@pytest.fixture
def read(tmp_path):
    """Read a net from text or bytes, in a file whose name gives nothing away."""

    def read(content, /, **options):
        path = tmp_path / "model.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return wb.read_net(path, **options)

    return read
