"""The pages are plain Markdown, so that they read well in the repository. This adds what only a site can have."""

from __future__ import annotations

import inspect
import os
import re
from pathlib import Path
from typing import Any

from docs.site.api import has_private_constructor, reference
from docs.site.tutorials import FOLDER, as_notebook, as_page

README = Path(__file__).parents[2] / "README.md"
_MANUAL_ROW = re.compile(r"^\| ([^|]+) \| (\[.*\]\(docs/.*) \|$", re.M)

CITATION = re.compile(
    r"\[([^\]]+)\]\([./]*references\.bib#(\w+)\)"
)  # such as [Kalman (1960)](references.bib#kalman1960)


def with_citations(text: str) -> str:
    """Make links into references.bib citations. One whose year is not in brackets stands inside brackets of its own."""
    forms = {True: "{{cite:author}}`{0}` ({{cite:year}}`{0}`)", False: "{{cite:alp}}`{0}`"}
    return CITATION.sub(lambda link: forms["(" in link[1]].format(link[2]), text)


def front_page() -> str:
    """The README as seen from docs/. Its table of the manual's pages gives the site's navigation."""
    text = README.read_text("utf-8")
    trees = [
        "\n".join(
            ["```{toctree}", ":hidden:", f":caption: {purpose}", *re.findall(r"\(docs/(\S+)\.md\)", links), "```"]
        )
        for purpose, links in _MANUAL_ROW.findall(text)
    ]
    moved = re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")
    return "\n\n".join([moved, *trees])


def _read(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        app.env.note_dependency(README)
        source[0] = front_page()
    elif page == "reference":
        app.env.note_reread()
        source[0] += reference()
    elif page == "bibliography":
        source[0] += "\n```{bibliography}\n:all:\n```\n"
    elif page.startswith(FOLDER):
        notebook = Path(app.doctreedir) / f"{page}.ipynb"
        notebook.parent.mkdir(parents=True, exist_ok=True)
        notebook.write_text(as_notebook(source[0]), encoding="utf-8")
        source[0] = as_page(source[0], "/" + Path(os.path.relpath(notebook, app.srcdir)).as_posix())
    source[0] = with_citations(source[0])


def _signature(app: Any, kind: str, name: str, value: Any, *_: Any) -> tuple[str, None] | None:
    """Show no annotations, no private arguments and no private constructors."""
    if kind not in ("function", "method", "class") or inspect.isclass(value) and issubclass(value, Exception):
        return None
    if has_private_constructor(value):
        return "", None
    listed = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in listed if each.name != "self" and each.name[0] != "_"]
    return str(inspect.Signature(bare)), None


def _drop_empty_outputs(app: Any, page: Any) -> None:
    """A fit empties its line of progress when it ends, which would leave a blank box."""
    for block in list(page.findall(lambda node: node.tagname == "literal_block" and not node.astext())):
        block.parent.remove(block)


def setup(app: Any) -> None:
    app.connect("doctree-read", _drop_empty_outputs)
    app.connect("source-read", _read)
    app.connect("autodoc-process-signature", _signature)
