"""Every call in the tables of docs/reference/papers.md runs, and gives finite numbers."""

import ast
import re
from pathlib import Path

import chaospy
import numpy as np
import pytest

import sgfem as sg

PAGE = (Path(__file__).parent.parent / "docs/reference/papers.md").read_text(encoding="utf-8")
SECTIONS = {section.partition(":")[0]: section for section in PAGE.split("\n## ")[1:]}


def bump(p):
    return 1 / (1 + np.sum((p - 0.2) ** 2, axis=1))


def boundary_data():
    rough = sg.Exponential(1.0, 0.5)
    names = {"R": 2.0, "lam": 2.0, "mu": 1.0, "a": 20.0, "n": 4, "M": 5, "modes": 4, "f": bump, "B": bump}
    names |= {"r1": 0.5, "r2": 0.8, "y1": 0.5, "y2": 0.8, "k": [0, 1, 2], "rim": [0.0, 2.0]}
    names |= {
        "s1": 1.0,
        "s2": 2.0,
        "L1": 0.5,
        "L2": 1.0,
        "S": lambda k: np.exp(-k),
        "white": sg.WhiteNoise(2.0),
    }
    names |= {"g": sg.GaussianField(rough), "pair": sg.GaussianField(rough, components=[[1, 0.5], [0.5, 1]])}
    return names | {"mesh": sg.box(0, 1, 8), "kernel": lambda p, q: rough(p, q) * np.outer(bump(p), bump(q))}


def lognormal():
    names = {
        "phi": lambda p: np.exp(-(p[:, 0] ** 2)),
        "rho0": 0.1,
        "a": 1.5,
        "b": 2.0,
        "power": -0.5,
        "k1": 2.0,
    }
    names |= {"mesh": sg.box(0, 1, 8), "kernel": sg.Exponential(0.2, 2.0), "mean": 2.0, "f": 1.0}
    names |= {"alpha": [1], "beta": [1], "gamma": [2], "N": 8, "degree": 3, "p": [0.3], "q": [0.5]}
    return names | {"chaos": sg.LognormalField(names["kernel"]).chaos(names["mesh"], 4)}


def matrix_fields():
    mesh = sg.box([0, 0, 0], [1, 1, 1], [2, 2, 2])
    names = {"L": 2.0, "delta": 0.2, "lam": 2.0, "mu": 1.0, "mesh": mesh, "force": (0, 0, 1.0), "samples": 16}
    field = sg.MatrixField(sg.Isotropic(lam=2.0, mu=1.0), 0.2, 2.0)
    problem = sg.Elasticity(mesh, field, names["force"], {"left": 0.0})
    return names | {"p": [[0.3, 0.4, 0.5]], "lags": [[0.1, 0.0, 0.0]], "problem": problem}


def levy_forcing():
    def symbol(q):
        return 1 + q[:, 0] ** 2

    noise = sg.LevyNoise.gamma(2.0, 0.5)
    names = {"a": 0.8, "t": [0.0, 1.0], "v": 0.7, "omega": 2.0, "f": bump, "noise": noise, "k": [0.5]}
    names |= {"density": lambda z: np.exp(-z) / z, "lower": 0.0, "upper": 1.0, "dim": 1, "A": symbol}
    names |= {"distribution": chaospy.Exponential(2), "coefficients": [[0, 0, -1], [1, 0.1]]}
    return names | {"c": 1.5, "b": 0.1, "distance": 1.0}


SETTINGS = dict(
    zip(SECTIONS, [boundary_data, boundary_data, lognormal, matrix_fields, levy_forcing], strict=True)
)


class Remembering(ast.NodeTransformer):
    """Pass the result of each call through `remember`."""

    def visit_Call(self, node):
        return ast.Call(ast.Name("remember", ast.Load()), [self.generic_visit(node)], [])


@pytest.mark.slow
@pytest.mark.parametrize("paper", SECTIONS)
def test_every_call_runs(paper):
    names = {"sg": sg, "an": sg.analytic, "np": np} | SETTINGS[paper]()

    def remember(made):
        if isinstance(made, sg.Solution) and not hasattr(made, "quantity"):
            names["u"] = made
            if hasattr(made, "spectral_tensor"):
                names["p"], names["q"] = np.outer([0.3, 0.5], np.ones(made.space_dim))
        elif isinstance(made, sg.LognormalField | sg.MatrixField):
            names["kappa"] = names["field"] = made
        elif hasattr(made, "cumulant") and hasattr(made, "covariance"):
            names["other"] = made
        return made

    names["remember"] = remember
    cells = [row.split(" | ")[2] for row in SECTIONS[paper].splitlines() if row.startswith("| ")]
    calls = [call for cell in cells for call in re.findall(r"`([^`]*\.[^`]*)`", cell)]
    assert len(calls) >= 8
    for call in calls:
        tree = ast.fix_missing_locations(Remembering().visit(ast.parse(call, mode="eval")))
        result = eval(compile(tree, call, "eval"), names)
        assert not isinstance(result, np.ndarray | float) or np.isfinite(result).all(), call
