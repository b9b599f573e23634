"""The manual says nothing that was not run. `make test-docs` runs the tests that are marked `docs`.

`make docs` runs the tutorials.
"""

import doctest
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import smcpop as smc
from docs.site.api import public, reference
from docs.site.extension import CITATION
from docs.site.tutorials import FOLDER, as_notebook, as_page

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}
PAGES = dict(sorted(PAGES.items()))
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
# .ci/run runs make's targets and pip. A cluster's queue cannot be run here.
ELSEWHERE = re.compile(r"^(make|pip|git|sbatch) .*\n", re.M)


def blocks(page):
    return [(kind, code) for kind, code in FENCE.findall(PAGES[page]) if kind in ("python", "sh")]


def marked(page):
    return pytest.param(page, marks=[pytest.mark.particles] if "<!-- needs: particles -->" in PAGES[page] else [])


@pytest.fixture
def empty_folder(tmp_path, monkeypatch, shared_data):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SMCPOP_DATA", str(shared_data))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.docs
@pytest.mark.parametrize("page", [marked(page) for page in PAGES if blocks(page) and FOLDER not in page])
def test_a_pages_code_runs(page, empty_folder, request):
    if request.node.get_closest_marker("particles"):
        pytest.importorskip("particles", reason="make test-oldest runs this page")
    names = {"__name__": "__main__"}
    for number, (kind, code) in enumerate(blocks(page), start=1):
        if kind == "python":
            exec(compile(code, f"{page}, block {number}", "exec"), names)
        else:
            ran = subprocess.run(["bash", "-euc", ELSEWHERE.sub("", code)], capture_output=True, text=True)
            assert ran.returncode == 0, f"{page}, block {number}: {ran.stderr}"


@pytest.mark.docs
@pytest.mark.parametrize("name", [name for name, value in public().items() if ">>>" in value.__doc__])
def test_a_docstrings_example_runs(name, empty_folder):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public()[name], name, extraglobs={"smc": smc}):
        runner.run(example)
    assert runner.failures == 0


def test_every_public_name_has_a_docstring_and_a_place_in_the_reference():
    text = reference()
    assert [name for name, value in public().items() if not value.__doc__ or f" smcpop.{name}\n" not in text] == []


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_links_tables_and_make_targets_exist(page):
    assert {kind for kind, _ in FENCE.findall(PAGES[page])} <= {"python", "sh", "text", "pycon", "math", "slurm", "r"}
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCE.sub("", PAGES[page])):
        target = (ROOT / page).parent / (link or Path(page).name)
        assert target.exists(), link
        if anchor and target.suffix != ".bib":
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
    assert re.findall(r"<!-- table: (\S+) -->\s*<!-- end -->", PAGES[page]) == []
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(
        re.findall(
            r"(?:^|`)make ([\w-]+)",
            "\n".join([*re.findall(r"`make [^`]*`", PAGES[page]), *(code for _, code in blocks(page))]),
            re.M,
        )
    ) <= set(targets)


@pytest.mark.parametrize("page", [page for page in PAGES if FOLDER in page])
def test_every_block_of_a_tutorial_is_a_cell_of_its_page_and_its_notebook(page):
    cells = [cell["source"] for cell in json.loads(as_notebook(PAGES[page]))["cells"] if cell["cell_type"] == "code"]
    assert cells == [code.rstrip() for _, code in blocks(page)], "a shell block would never be run"
    assert as_page(PAGES[page], "file").count("```{code-cell}") == len(cells) > 0


def test_each_citation_names_its_work_and_each_work_is_cited():
    works = dict(re.findall(r"^@\w+\{(\w+),\n(.*?)^\}", (ROOT / "docs/references.bib").read_text("utf-8"), re.M | re.S))
    cited = [each for text in PAGES.values() for each in CITATION.findall(text)]
    for words, key in cited:
        first, year = re.match(r"(Del |ter )?[^\s,]+", words)[0], re.search(r"\d{4}", words)[0]
        assert f"author = {{{first}," in works[key] and f"year = {{{year}}}" in works[key], words
    assert {key for _, key in cited} == set(works)


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES if f"({page})" not in PAGES["README.md"]] == ["README.md", "docs/index.md"]


def test_the_citation_has_this_version():
    assert f"\nversion: {smc.__version__}\n" in (ROOT / "CITATION.cff").read_text()
