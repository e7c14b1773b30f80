"""Damaged tables, rasters, case files and formulas: each is read or refused, in bounded time and memory.

For a longer run, set SGFEM_FUZZ to the number of trials and select the slow tests.
"""

import os
import random
import re
import signal
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import sgfem as sg
from sgfem import checks
from sgfem.cli import formula
from sgfem.cli.case import read_case
from sgfem.cli.tables import read_points

pytestmark = pytest.mark.filterwarnings("ignore")

SECONDS, BYTES = 10, 300e6  # of processor time, far beyond any sound trial; and of memory

TABLES = [
    "name,x (m),y (m),K\nB1,0.25,0.5,2e-1\n'B 2',0.75,0.125,1.5\n",
    'Wells of 2020\n\nid;X;Y;K\n;m;m;m/s\n"a;b";1.000,5;0,25;3\n# remark\nc;2;-1,5;4\n',
    "x y K\n0.1\t0.2 3\n  0.4 0.5 6\n",
]
RASTERS = [
    "ncols 3\nnrows 2\nxllcorner -0.5\nyllcorner -0.5\ncellsize 1.5\nNODATA_value -9\n1.5 2 3\n4 5e0 -9\n",
    "NCOLS 2\r\nNROWS 2\r\nXLLCENTER 0,5\r\nYLLCENTER 0\r\nDX 1\r\nDY 2\r\n1,5 2\r\n3 4,25\r\n",
]
FORMULAS = [
    "2 * exp(-x / 500) + y^2",
    "where(0 < x < 1 and not y == 0.5, hypot(x, y), -1e-3) % 2",
    "(3 - 1j) * pi",
    "max(abs(sin(x)), erf(log10(y + 2)))",
]
CASES = [
    """
[mesh]
kind = "box"
lower = [0, 0]
upper = [1, 1]
cells = [2, 3]
[fields.rain]
kind = "gaussian_field"
covariance = [{ kind = "matern", variance = 0.3, length = [1.0, 2.0], nu = 2.5, angles = 0.2 }]
[equation]
kind = "diffusion"
order = 1
source = "rain"
reaction = { kind = "raster", file = "k.asc" }
dirichlet = { left = "1 + y", "x == 1" = 0.0 }
robin = { top = [2.0, 20.0] }
point_sources = { file = "wells.csv", column = "K" }
[equation.conductivity]
kind = "lognormal_field"
covariance = { kind = "exponential", variance = 0.6, length = 0.5 }
measurements = { file = "wells.csv", column = "K", noise = 0.01 }
[method]
kind = "galerkin"
modes = 2
degree = 1
[outputs]
q = { kind = "flux", part = "left" }
[probes]
points = { a = [0.5, 0.5] }
[plots]
exceedance = 0.5
flux = true
""",
    """
[mesh]
kind = "disc"
radius = 1.0
size = 0.9
[equation]
kind = "elasticity"
plane = "stress"
displacement = { "x < 0" = [0.0, 0.0] }
traction = { "x > 0" = { kind = "polar", data = [{ kind = "white_noise" }, 0.0] } }
body_force = { kind = "levy_noise", rate = 2.0, jumps = { kind = "log_uniform", lower = 1, upper = 2 } }
point_loads = [[[0.1, 0.2], [0.0, -1.0]]]
[equation.material]
kind = "isotropic"
poisson = 0.3
[equation.material.young]
kind = "affine_field"
mean = 2.0
modes = ["x"]
distribution = { kind = "beta", alpha = 2, beta = 3 }
[method]
kind = "monte_carlo"
samples = 16
seed = 3
qmc = true
[outputs]
s = { kind = "integral", component = 0 }
""",
    """
[mesh]
kind = "box"
lower = 0
upper = 1
cells = 4
shape = "tensor"
[equation]
kind = "helmholtz"
wavenumber = ["3 - 1j", "2 - 1j"]
source = { kind = "gaussian_field", covariance = { kind = "modes", functions = [0.5, "x"] }, mean = 1.0 }
dirichlet = { boundary = 0.0 }
[method]
kind = "multilevel"
tolerance = 0.1
[outputs]
u = { kind = "point_value", point = 0.5 }
total = { kind = "integral", region = "x < 0.5" }
""",
]
NUMBERS = [
    "0",
    "-1",
    "1",
    "3",
    "0.5",
    "1e-320",
    "1e308",
    "1e999",
    "nan",
    "inf",
    "-inf",
    "99999999999",
    "9" * 400,
]
WORDS = [
    *",;\t\n\r\"'#()[]{}=.-+^*\\\0\ufeff\xa0²٣é",
    "**",
    "1j",
    "x",
    "not ",
    " and ",
    "e",
    "_",
    "```",
    *NUMBERS,
]
VALUES = [
    *NUMBERS,
    "true",
    '""',
    '"x"',
    '"1j"',
    '"free"',
    '"rain"',
    '"rain[1]"',
    '"k.asc"',
    '"."',
    "[]",
    "{}",
]
VALUES += ["[[]]", "[1]", "[1, 2, 3, 4]", "[[1, 0], [0, 1]]", '["x", "y"]', "[{}]", "{ a = 1 }", "1979-05-27"]
VALUES += [
    '{ kind = "white_noise" }',
    '{ kind = "normal" }',
    '{ kind = "per_cell", values = [1] }',
    '"a\\u0000"',
]
VALUE = r'(?<== )(\[[^\]\n]*\]+|\{[^{}\n]*\}|"[^"\n]*"|[-\w.]+)|(?<=[\[ ])-?\d[\d.]*(?=[,\]])'


def repeats(rng):
    return rng.choices([0, 2, 300, 20_000], [30, 12, 7, 1])[0]


def damaged(text, rng):
    """A text after one to three slips of a hand, a program or a disk."""
    for _ in range(rng.choice([1, 1, 2, 3])):
        a = rng.randrange(len(text) + 1)
        b, lines = min(len(text), a + rng.choice([0, 1, 1, 3, 12])), text.split("\n")
        numbers, values = list(re.finditer(r"\d[\d.]*", text)), list(re.finditer(VALUE, text))
        match rng.randrange(16 if values else 8):
            case 0:
                text = text[:a]
            case 1:
                text = text[:a] + text[a:b] * repeats(rng) + text[b:]
            case 2:
                lines[rng.randrange(len(lines))] = rng.choice([*lines, ""])
                text = "\n".join(lines)
            case 3 | 4 if numbers:
                found = rng.choice(numbers)
                text = text[: found.start()] + rng.choice(NUMBERS) + text[found.end() :]
            case 3 | 4 | 5 | 6 | 7:
                text = text[:a] + rng.choice(WORDS) * (repeats(rng) or 1) + text[b:]
            case _:  # valid TOML, with a value of the wrong sort
                found = rng.choice(values)
                text = (
                    text[: found.start()] + rng.choice([*VALUES, rng.choice(values)[0]]) + text[found.end() :]
                )
        text = text[:200_000]
    return text


def saved(text, rng):
    data = bytearray(text.encode(rng.choice(["utf-8"] * 12 + ["utf-16", "utf-16-be", "cp1252"]), "replace"))
    if data and rng.random() < 0.05:
        data[rng.randrange(len(data))] = rng.randrange(256)
    Path("damaged").write_bytes(data)
    return Path("damaged")


def table(text, rng):
    rows = read_points(saved(text, rng), 2, "well", ["K"])
    assert rows.points.shape == (len(rows.names), 2) and np.isfinite(np.c_[rows.points, rows.values]).all()


def raster(text, rng):
    grid = sg.Raster.read(saved(text, rng))
    assert np.isfinite(grid(grid.origin + grid.spacing / 2)).all()


def expression(text, rng):
    value = formula.parse(text, "xy")
    assert not np.isnan(value(np.array([[0.25, 0.5], [2.0, 1.0]])) if callable(value) else value).any()


def case(text, rng):
    read_case(saved(text, rng)).rehearse()


READERS = {table: TABLES, raster: RASTERS, expression: FORMULAS, case: CASES}


class TooSlow(BaseException):
    """No reader may take this for a fault of its input."""


@contextmanager
def capped():
    def stop(*_):
        raise TooSlow

    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    tracemalloc.start()
    try:
        yield
        if tracemalloc.get_traced_memory()[1] > BYTES:
            raise MemoryError
    finally:
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    """A damaged case may ask for a sound but huge mesh, which is then refused."""
    if not hasattr(signal, "setitimer"):
        pytest.skip("this system cannot cap the processor time")
    monkeypatch.setattr(checks, "memory_limit", lambda: BYTES / 10)
    Path("wells.csv").write_text(TABLES[0])
    Path("k.asc").write_text(RASTERS[0])


def fuzz(reader, seeds):
    for text in READERS[reader]:
        reader(text, random.Random(1))  # each is sound before it is damaged
    refused, faults = 0, {}
    for seed in seeds:
        rng = random.Random(seed)
        text = damaged(rng.choice(READERS[reader]), rng)
        try:
            with capped():
                try:
                    reader(text, rng)
                except sg.InputError:
                    refused += 1
        except (Exception, TooSlow) as error:
            faults.setdefault(f"{error!r:.100}", seed)
    assert faults == {}
    assert 0 < refused < len(seeds)


@pytest.mark.parametrize(("reader", "trials"), [(table, 100), (raster, 100), (expression, 200), (case, 20)])
def test_damaged_input_is_read_or_refused(reader, trials):
    fuzz(reader, range(trials))


@pytest.mark.slow
@pytest.mark.parametrize("reader", READERS)
def test_more_damaged_input_is_read_or_refused(reader):
    trials = int(os.environ.get("SGFEM_FUZZ", 3000))
    fuzz(reader, range(1000, 1000 + (trials // 10 if reader is case else trials)))
