"""Every Python block of the manual runs, page by page, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import matplotlib
import pytest

import sgfem as sg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_blocks_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch):
    """A line `print(x)  # 1.23, 4.5` must print numbers that round to those."""
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")

    def check(promised, *values):
        printed = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", " ".join(map(str, values)))
        for shown, value in zip(promised.split(", "), printed, strict=True):
            assert float(value) == pytest.approx(float(shown), abs=10.0 ** -len(shown.partition(".")[2]))

    names = {"__name__": "manual", "_check": check}
    for block in blocks(page):
        checked = re.sub(r"^print\((.*)\) +# ([-\d., ]+)$", r'_check("\2", \1)', block, flags=re.MULTILINE)
        exec(compile(checked, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(
        r"\]\((?!https?:)([^)#\s]+)", re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page_and_the_reference_every_name():
    readme, reference = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [
        name for name in [*sg.__all__, *sg.analytic.__all__] if not re.search(rf"`(sg\.)?{name}\b", reference)
    ] == []
