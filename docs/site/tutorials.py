"""A tutorial's Markdown as a notebook, which MyST-NB runs. The tests of the manual's code leave these pages out."""

from __future__ import annotations

import re

FOLDER = "tutorials/"
_FRONT_MATTER = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n  display_name: Python 3\n---\n"
_CELLS = {"python": "```{code-cell} ipython3\n", "sh": "```{code-cell} ipython3\n%%bash\nset -e\n"}


def as_notebook(text: str) -> str:
    """Make each Python or shell block a cell."""
    return _FRONT_MATTER + re.sub(r"^```(python|sh)\n", lambda fence: _CELLS[fence[1]], text, flags=re.M)
