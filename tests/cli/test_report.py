"""report.html, and the keys of a case that name and show its results."""

import base64
import json
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import meshio
import numpy as np
import pytest

NASTY = '<script>alert(1)</script><img src="//x/y"> & $^$'
QUOTED = json.dumps(NASTY)
BAR = """
solution = { unit = "m", stress_unit = "Pa" }
mesh = { kind = "box", lower = [0, 0], upper = [1, 1], cells = 2, estimate_error = true }
method = { kind = "monte_carlo", samples = 256, qmc = true }
probes.points.end = [1, 0]
plots = { exceedance = 1.2e8, quantile = 0.9, deformed = true }
[equation]
kind = "elasticity"
plane = "stress"
displacement = { left = [0, "free"], bottom = ["free", 0], right = [1e-3, "free"] }
material.kind = "isotropic"
material.poisson = 0.3
[equation.material.young]
kind = "lognormal_field"
scale = 1e11
covariance = { kind = "modes", functions = [0.1] }
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.rows, self.texts, self._cell = [], [], [], False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.rows += [[]] if tag == "tr" else []
        if tag in ("th", "td"):
            self.rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell = False

    def handle_data(self, text):
        self.texts.append(text)
        if self._cell:
            self.rows[-1][-1] += text

    def row(self, name):
        (found,) = (cells for first, *cells in self.rows if first == name)
        return found


def report():
    return Page(Path("out/report.html").read_text(encoding="utf-8"))


def nasty_case(rod):
    rod = rod.replace("source =", "order = 1\nsource =").replace("middle", QUOTED)
    return f"""title = {QUOTED}
        solution = {{ name = {QUOTED}, unit = {QUOTED} }}
        method = {{ kind = "monte_carlo", samples = 1024, qmc = true }}
        outputs.total = {{ kind = "integral", name = {json.dumps("total " + NASTY)}, unit = "m²" }}
        events.high = {{ output = "total", above = 0.5 }}
        {rod}"""


def test_the_page_is_whole_and_names_stay_text(run, rod):
    facts, page = run(nasty_case(rod)).json, report()
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe", "object"}
    images = [
        base64.b64decode(x["src"].removeprefix("data:image/png;base64,")) for _, x in page.tags if "src" in x
    ]
    assert sorted(images) == sorted(path.read_bytes() for path in Path("out").glob("*.png"))
    assert page.texts.count(NASTY) == 4 and Path("case.toml").read_text(encoding="utf-8") in page.texts
    assert facts["warnings"] and set(facts["warnings"]) <= set(page.texts)

    unit, mean, random, mesh, *_ = page.row("total " + NASTY)
    exact, lost = np.exp(1 / 8) / 6, 1 / 64  # by eight linear cells
    assert unit == "m²" and abs(float(mean) - exact * (1 - lost)) < 4 * float(random.removeprefix("± "))
    assert float(mesh.removesuffix(" %")) == pytest.approx(100 * lost, rel=0.3)
    assert page.row("high")[0].endswith("above 0.5 m²") and page.row("high")[3] == mesh


@pytest.mark.usefixtures("no_figures")
def test_a_solid_has_its_peak_and_its_tails(run, cli):
    facts, mean = run(BAR).json, 100 * np.exp(0.005)
    assert facts["peak"]["mean"] == pytest.approx(1e6 * mean, rel=1e-3)
    _, unit, found, *_ = report().row("von Mises stress")
    assert unit == "MPa" and float(found) == pytest.approx(mean, rel=1e-3)
    assert report().row("end, x")[1:3] == ["mm", "1"]
    fields = meshio.read("out/fields.vtu").point_data
    assert np.allclose(fields["von_mises_exceedance_120000000"], 0.034, atol=0.01)
    assert np.allclose(fields["von_mises_quantile_0.9"], 1e8 * np.exp(0.128), rtol=0.01)
    assert "MPa, with the standard deviation 10" in cli("run", "case.toml", "--out", "out").out


@pytest.mark.usefixtures("no_figures")
def test_a_peak_at_a_point_load_has_no_limit(run):
    run("""mesh = { kind = "box", lower = [0, 0], upper = [1, 1], cells = 4 }
        [equation]
        kind = "elasticity"
        material = { kind = "isotropic", lam = 1, mu = 1 }
        displacement.bottom = 0
        point_loads = [[[0.5, 1], [0, -1]]]""")
    assert report().row("von Mises stress")[4] == "no limit"


@pytest.mark.usefixtures("no_figures")
def test_namesakes_have_their_own_errors_and_levels_claim_none(run, rod):
    Path("p.csv").write_text("name,x\nA,0.5\nA,0.0625")
    case = rod.replace("points = { middle = 0.5 }", 'file = "p.csv"').replace(
        "source =", "order = 1\nsource ="
    )
    run(case.replace("cells = 8", "cells = 8\nestimate_error = true"))
    assert report().row("A (row 1)")[4] == "negligible" and report().row("A (row 2)")[4].endswith(" %")
    event = 'events.high = { output = { kind = "integral" }, above = 0.5 }'
    event += '\noutputs.total.kind = "integral"'
    facts = run(f'method = {{ kind = "multilevel", tolerance = 0.05 }}\n{event}\n{case}', "--fresh").json
    assert report().row("high")[3] == report().row("A (row 2)")[4] == "not estimated"
    assert report().row("total")[3] == "within the tolerance"
    assert any("coarsest" in warning for warning in facts["warnings"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("title = 3", "text in quotes"),
        ("solution.units = 'm'", "'unit'"),
        ("outputs.a = { kind = 'integral', unit = 1 }", "outputs.a.unit"),
        ("plots.quantile = 95", "between 0 and 1"),
        ("plots.view = [30]", "elevation, azimuth"),
        ("plots.view = [30, 40]", "in 3D"),
        ("plots.deformed = true", "only a solid"),
        ("plots.deformed = 'yes'", "positive factor"),
    ],
)
def test_bad_keys(run, rod, keys, words):
    run(f"{keys}\n{rod}").refused(words)


@pytest.mark.slow
def test_a_browser_shows_the_names_as_text(run, rod, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    assert run(nasty_case(rod)).status == 0
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path}/profile",
        *(f"--disable-{x}" for x in quiet),
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    address = Path("out/report.html").resolve().as_uri()
    dom = subprocess.run(
        [browser, *flags, "--dump-dom", address], capture_output=True, timeout=120, check=True
    )
    page = Page(dom.stdout.decode())
    assert page.texts.count(NASTY) == 4 and [tag for tag, _ in page.tags] == [tag for tag, _ in report().tags]
