"""Small notebooks for tests."""

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook


def notebook_of(*sources, parameters=None):
    """A source that starts with "# " is Markdown. The parameters become the second cell."""
    cells = [(new_markdown_cell if source.startswith("# ") else new_code_cell)(source) for source in sources]
    if parameters is not None:
        cells.insert(1, new_code_cell(parameters, metadata={"tags": ["parameters"]}))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def write_notebook(path, *sources, parameters=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook_of(*sources, parameters=parameters), path)
    return path
