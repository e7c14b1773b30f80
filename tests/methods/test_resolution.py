"""The warning of cells that are too large for a random coefficient."""

import numpy as np
import pytest
import skfem
from scipy.spatial.distance import cdist

import sgfem as sg

SQUARE = sg.box([0, 0], [1, 1], 8)
TICKS = np.r_[np.linspace(0, 0.1, 11), 0.4, 0.7, 1.0]
GRADED = skfem.MeshTri.init_tensor(TICKS, TICKS).with_defaults()


def as_function(*lengths):
    return lambda p, q: np.exp(-cdist(p / lengths, q / lengths))


def solve(mesh, kernel):
    flow = sg.Diffusion(mesh, sg.LognormalField(kernel), dirichlet={"left": 1.0, "right": 0.0})
    sg.solve(flow, sg.MonteCarlo(2))


@pytest.mark.parametrize(
    ("mesh", "kernel"),
    [
        (GRADED, sg.Exponential(1.0, 0.02)),
        (SQUARE, as_function(0.01, 0.01)),
        (SQUARE, as_function(10.0, 0.01)),
        (SQUARE, sg.Exponential(1.0, 1 / 8 / 1.9)),
    ],
)
def test_coarse_cells_get_a_warning(mesh, kernel):
    with pytest.warns(sg.AccuracyWarning, match="too coarse for the correlation length"):
        solve(mesh, kernel)


@pytest.mark.parametrize(
    ("mesh", "kernel"),
    [
        (GRADED, sg.Exponential(1.0, 0.3)),
        (SQUARE, as_function(0.2, 0.2)),
        (SQUARE, sg.Exponential(0.01, 1 / 8 / 1.9)),
        (SQUARE, sg.SquaredExponential(1.0, 1 / 8 / 1.9)),
    ],
)
def test_cells_that_follow_the_field_get_none(mesh, kernel):
    solve(mesh, kernel)
