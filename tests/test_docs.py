"""Every Python block of the manual runs, page by page, and its links lead somewhere."""

import re
import shutil
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sgfem as sg
from sgfem.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SLOW = ["docs/tutorials/site.md", "docs/tutorials/bracket.md"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def links(page):
    """Return the file and the anchor of each link."""
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [((page.parent / file if file else page).resolve(), anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def check(promised, *values):
    """The values must be within one unit of the last digit that is promised."""
    printed = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", " ".join(map(str, values)))
    for shown, value in zip(promised.split(", "), printed, strict=True):
        assert float(value) == pytest.approx(float(shown), abs=10.0 ** Decimal(shown).as_tuple().exponent)


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, marks=[pytest.mark.slow] if name_of(x) in SLOW else []) for x in PAGES if blocks(x)],
    ids=name_of,
)
def test_the_blocks_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch):
    """A line `print(x)  # 1.23, 4.5e3` is checked. A tutorial has only the files that it writes."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    if page.parent.name == "tutorials":
        for command in "".join(blocks(page, "sh")).splitlines():
            assert main(command.removeprefix("sgfem ").split()) == 0
    else:
        shutil.copytree(ROOT / "meshes", "meshes")

    names = {"__name__": "manual", "_check": check}
    for block in blocks(page):
        checked = re.sub(r"^print\((.*)\) +# ([-\de., ]+)$", r'_check("\2", \1)', block, flags=re.MULTILINE)
        exec(compile(checked, page.name, "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    assert [(file, x) for file, x in links(page) if not file.exists() or (x and x not in anchors(file))] == []


def test_every_picture_is_shown():
    shown = {file for page in PAGES for file, _ in links(page)}
    assert [image.name for image in ROOT.glob("docs/images/*") if image.resolve() not in shown] == []


def test_the_readme_lists_every_page_and_the_reference_every_name():
    listed, reference = dict(links(PAGES[0])), prose(ROOT / "docs/reference/api.md")
    assert [name_of(page) for page in PAGES[1:] if page.resolve() not in listed] == []
    assert [
        name for name in [*sg.__all__, *sg.analytic.__all__] if not re.search(rf"`(sg\.)?{name}\b", reference)
    ] == []
