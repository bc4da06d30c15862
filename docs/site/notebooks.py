"""Hands a Markdown page to MyST-NB as a notebook."""

import re

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

EXAMPLE = re.compile(r"```python\n(.*?)\n```\n", re.DOTALL)
# Only figures appear under a cell.
SETUP = """
%matplotlib inline
get_ipython().ast_node_interactivity = "none"
get_ipython().display_pub.register_hook(lambda m: m if "image/png" in m["content"]["data"] else None)
"""
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}


def as_notebook(page: str) -> NotebookNode:
    """Make the examples into cells, up to the last that plots. The rest need not run, and stay as text."""
    end = max((example.end() for example in EXAMPLE.finditer(page) if "plot" in example[1]), default=0)
    parts = EXAMPLE.split(page[:end])
    parts[-1] += page[end:]
    silent = {"tags": ["remove-stdout", "remove-stderr"]}
    cells = [
        new_code_cell(part, metadata=silent) if i % 2 else new_markdown_cell(part)
        for i, part in enumerate(parts)
    ]
    setup = [new_code_cell(SETUP, metadata={"tags": ["remove-cell"]})] if end else []
    return new_notebook(cells=setup + cells, metadata=KERNEL)
