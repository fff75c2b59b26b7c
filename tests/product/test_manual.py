import json
import re
from pathlib import Path

import pytest

import gallery
import generate
import hooks
from cdcjax.studies.registry import STUDIES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors_of(text):
    """Those of a page's headings, and of the names that mkdocstrings describes on it."""
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return slugs + re.findall(r"^::: (.*)", text, re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^ *```.*?^ *```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path.read_text("utf-8")), f"{target}#{anchor}"


def test_every_page_is_in_the_sites_navigation():
    listed = re.findall(r"\S+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]} - set(listed) == set()


def test_quoted_code_is_what_the_source_says():
    assert {page.name: wrong for page in PAGES if (wrong := hooks.misquoted(page.read_text("utf-8")))} == {}
    quotation = '```python title="cdcjax/fund/reference.py"\nimport jax\n...\n{}\n```'
    assert hooks.misquoted(quotation.format("S *= 1 + g")) == []
    assert hooks.misquoted(quotation.format("S *= 1")) == ["cdcjax/fund/reference.py"]


def test_the_gallery_has_a_small_figure_and_a_command_for_every_study():
    images = list((ROOT / "docs" / "images" / "gallery").iterdir())
    assert {image.stem for image in images} == set(gallery.commands()) == set(STUDIES)
    assert sum(image.stat().st_size for image in images) < 1_500_000


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_listed_and_saved_with_its_outputs_and_no_local_path(path):
    assert path.name in (ROOT / "docs" / "notebooks.md").read_text("utf-8")
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1)), "Run make notebooks."
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [output["data"].pop("image/png") for output in outputs if "image/png" in output.get("data", {})]
    assert re.findall(r"[\s'\"(]/\w+/|\b[A-Z]:\\", json.dumps(outputs)) == []


def test_generated_files_are_up_to_date():
    stale = [path.name for path, text in generate.generated().items() if path.read_text("utf-8") != text]
    assert stale == [], "Run make docs."
