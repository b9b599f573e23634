"""Where an experiment's figures and tables go."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

Size = TypeVar("Size")
ROOT = Path(__file__).parent.parent


def markdown(frame: pd.DataFrame) -> str:
    """A table of the frame's columns, without its index. Format numbers beforehand where four digits won't do."""

    def line(cells: Any) -> str:
        texts = ("" if cell != cell else f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "| " + " | ".join(text.replace("|", r"\|") for text in texts) + " |"

    return "\n".join([line(frame.columns), line(["---"] * frame.shape[1]), *map(line, frame.itertuples(index=False))])


@dataclass(frozen=True)
class Output:
    """A quick run only shows that the script works, so it writes under build/ and leaves the docs alone."""

    quick: bool = False

    def size(self, full: Size, quick: Size) -> Size:
        """Choose a setting by the mode."""
        return quick if self.quick else full

    def figure(self, name: str, figure: Figure) -> None:
        """Save and close `figures/<name>.png`."""
        path = (ROOT / "build" / "quick" if self.quick else ROOT / "figures") / f"{name}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=100, metadata={"Software": None})
        plt.close(figure)
        print(f"Wrote {path.relative_to(ROOT)}", flush=True)

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Replace what stands between `<!-- table: name -->` and `<!-- end -->` in the docs and the README."""
        print(f"\n{name}\n{(text := markdown(frame))}\n", flush=True)
        self._fill("table", name, text)

    def code(self, name: str, *parts: ModuleType | Callable[..., Any]) -> None:
        """Likewise put code after `<!-- code: name -->`, without its annotations or a module's docstring."""
        sources = (inspect.getsource(each).split('"""', 2 * isinstance(each, ModuleType))[-1] for each in parts)
        code = "\n\n".join(sources)
        code = re.sub(r"from typing import Any\n|: Any\b| -> [\w.]+(?=:\n)", "", code)
        code = re.sub(r"(?<=\w) = None(?=[,)])", "=None", code)
        self._fill("code", name, f"```python\n{code.strip()}\n```")

    def _fill(self, kind: str, name: str, text: str) -> None:
        slot = re.compile(rf"(<!-- {kind}: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
        pages = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
        holders = {page: content for page, content in pages.items() if slot.search(content)}
        if not holders:
            raise LookupError(f'No page has a place for the {kind} "{name}".')
        for page, content in {} if self.quick else holders.items():
            page.write_text(slot.sub(lambda found: f"{found[1]}\n{text}\n\n{found[2]}", content), encoding="utf-8")
