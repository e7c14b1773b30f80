"""Adjoint gradients against central differences of the solved output."""

import chaospy
import numpy as np
import pytest
from scipy import stats

import sgfem as sg
from sgfem.methods.rare.probability import output_map

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")
SQUARE = sg.box([0, 0], [1, 1], 2)
STEEL = sg.Isotropic(young=10.0, poisson=0.3)
HEADS = {"left": 101.0, "right": 100.0}


def rough(variance=0.5, **options):
    return sg.LognormalField(sg.Exponential(variance, 0.7), **options)


def gaussian(mean=0.0):
    return sg.GaussianField(sg.SquaredExponential(0.3, 1.5), mean=mean)


def river():
    return sg.Diffusion(
        SQUARE,
        rough(),
        source=rough(),
        dirichlet={"left": gaussian(3.0)},
        neumann={"top": gaussian()},
        robin={"right": (rough(), gaussian(1.0))},
        reaction=rough(),
        point_sources=[((0.4, 0.6), sg.AffineField(0.0, [1.0], stats.gumbel_r(1, 0.3)))],
    )


def cut_square():
    mesh = SQUARE.with_boundaries({"section": lambda x: np.isclose(x[0], 0.5)}, boundaries_only=False)
    return sg.Diffusion(mesh, rough(), gaussian(1.0), HEADS)


def solid(material):
    return sg.Elasticity(
        SQUARE,
        material,
        displacement={"left": (0.0, gaussian())},
        pressure={"top": gaussian(1.0)},
        sliding=["bottom"],
        springs={"right": rough()},
    )


def tensor():
    return sg.MatrixField(STEEL, 0.3, 0.8)


def affine():
    laws = [chaospy.Uniform(-1, 1), stats.beta(2, 3), stats.gamma(3.0)]
    return sg.AffineField(2.0, [lambda p: p[:, 0], lambda p: -p[:, 1], 0.5], laws)


def measured():
    return rough().conditioned([[0.2, 0.3], [0.7, 0.7]], [3.0, 0.5], noise=0.01)


def mixed():
    mesh = SQUARE.with_subdomains({"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5})
    return sg.Diffusion(mesh, {"west": rough(), "east": sg.MatrixField(np.eye(2), 0.4, 0.8)}, 1.0, HEADS)


CASES = {
    "flux": (lambda: sg.Diffusion(SQUARE, rough(floor=0.2), 1.0, HEADS), sg.Flux("right")),
    "affine": (lambda: sg.Diffusion(SQUARE, affine(), 1.0, HEADS), sg.Integral()),
    "conditioned": (lambda: sg.Diffusion(SQUARE, measured(), 1.0, HEADS), sg.PointValue([0.4, 0.5])),
    "tensor scale": (lambda: sg.Diffusion(SQUARE, rough(scale=[[2, 1], [1, 3]]), 1.0, HEADS), sg.Integral()),
    "scalar beside matrix": (mixed, sg.Flux("left")),
    "all terms, point": (river, sg.PointValue([0.8, 0.2])),
    "all terms, fixed side": (river, sg.Flux("left")),
    "all terms, Robin side": (river, sg.Flux("right")),
    "all terms, loaded side": (river, sg.Flux("top")),
    "section": (cut_square, sg.Flux("section")),
    "no fixed values": (
        lambda: sg.Diffusion(SQUARE, rough(), neumann={"left": 1.0, "right": -1.0}),
        sg.PointValue([0.1, 0.5]),
    ),
    "stress": (lambda: solid(tensor()), sg.Stress([0.3, 0.6], 2)),
    "sliding support": (lambda: solid(tensor()), sg.Flux("bottom", 1)),
    "springs": (lambda: solid(sg.Isotropic(young=rough(), poisson=0.3)), sg.Flux("right", 0)),
    "fixed material": (lambda: solid(STEEL), sg.Stress([0.3, 0.6], 0)),
    "plate": (
        lambda: sg.Biharmonic(SQUARE, source=rough(), value={"boundary": 0.0}, slope={"boundary": 0.0}),
        sg.PointValue([0.5, 0.5]),
    ),
    "wave": (
        lambda: sg.Helmholtz(SQUARE, 2.0 - 0.5j, source=rough()),
        sg.PointValue([0.5, 0.5], component=1),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_gradient_is_that_of_the_values(name):
    problem, output = CASES[name]
    mapped, rng = output_map(problem().discretise(), output), np.random.default_rng(0)
    z = rng.standard_normal((mapped.size, 2))
    values, gradients = mapped.linearised(z)
    assert values == pytest.approx(mapped.values(z), rel=1e-12)
    for rows in mapped.spans:  # each input alone, so that a large part hides no small one
        step = np.zeros(z.shape)
        step[rows] = 1e-3 * rng.standard_normal(step[rows].shape)
        change = (mapped.values(z + step) - mapped.values(z - step)) / 2
        assert np.sum(gradients * step, axis=0) == pytest.approx(change, rel=5e-4, abs=1e-12)
    assert np.abs(gradients).max() > 1e-6
