"""A tutorial's Markdown as a notebook. The site runs these pages, so the tests of the manual's code leave them out."""

from __future__ import annotations

import json
import re
from typing import Any

FOLDER = "tutorials/"
_KERNEL = {"name": "python3", "display_name": "Python 3"}
_BLOCK = re.compile(r"^```python\n(.*?)\n```$", re.M | re.S)
_LOCAL_LINK = re.compile(r"\[([^\]]+)\]\((?!http)[^)]*\)")


def as_page(text: str, download: str) -> str:
    """The page for MyST-NB, with each Python block as a cell, and a link to the notebook file under its title."""
    title, body = _BLOCK.sub(lambda block: f"```{{code-cell}}\n{block[1]}\n```", text).split("\n", 1)
    header = json.dumps({"file_format": "mystnb", "kernelspec": _KERNEL})
    return f"---\n{header}\n---\n{title}\n\n{{download}}`Download this page as a notebook <{download}>`\n{body}"


def as_notebook(text: str) -> str:
    """The content of an .ipynb file. Links to other pages would lead nowhere from it, so they keep only their words."""
    cells: list[dict[str, Any]] = []
    for place, part in enumerate(_BLOCK.split(text)):
        if place % 2:
            cells.append({"cell_type": "code", "source": part, "outputs": [], "execution_count": None})
        elif part.strip():
            cells.append({"cell_type": "markdown", "source": _LOCAL_LINK.sub(r"\1", part.strip())})
    cells = [{**cell, "metadata": {}} for cell in cells]
    return json.dumps(
        {"cells": cells, "metadata": {"kernelspec": _KERNEL}, "nbformat": 4, "nbformat_minor": 4}, indent=1
    )
