"""The eight problems with random boundary data: finite-element covariances against `sg.analytic`."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import sgfem as sg
from sgfem.aliases import Array
from sgfem.validation.measures import covariance_error
from sgfem.validation.study import Study

Levels = list[tuple[float, float | None]]  # the size of the cells, and the tolerance
Maker = Callable[[], Any]  # of a new input each time: one object in two places would be one field

DATA: dict[str, Maker] = {
    "white noise": lambda: sg.WhiteNoise(),
    "Gaussian": lambda: sg.GaussianField(sg.SquaredExponential(1.0, 0.5)),
    "exponential": lambda: sg.GaussianField(sg.Exponential(1.0, 0.5)),
    "Cauchy": lambda: sg.GaussianField(sg.Cauchy(1.0, 0.5)),
}
LAME_RATIOS = (2.0, 1111.0)
NEAR_THE_NOISE = "some points lie .* white noise"


class Shape(NamedTuple):
    """A domain with its probes: a `path` on [0, 1] that is nearest to the boundary, and points `inside`."""

    mesh: Callable[[float], Any]
    path: Callable[[Array], Array]
    inside: Array
    axis: str
    span: float


def _scatter(lower: list[float], upper: list[float]) -> Array:
    """Twelve points of a box, in no relation to any mesh."""
    return np.random.default_rng(0).uniform(lower, upper, (12, len(lower)))


def _arc(t: Array) -> Array:
    return 0.8 * np.column_stack([np.cos(0.1 + np.pi * t), np.sin(0.1 + np.pi * t)])


DISC = Shape(
    partial(sg.disc, 1.0),
    _arc,
    _scatter([-0.56] * 2, [0.56] * 2),
    "angle between two points at r = 0.8",
    np.pi,
)
BALL = Shape(
    partial(sg.ball, 1.0),
    lambda t: _arc(t) @ np.array([[2, 1, 2], [-2, 2, 1]]) / 3,
    _scatter([-0.46] * 3, [0.46] * 3),
    DISC.axis,
    np.pi,
)
HALF_PLANE = Shape(
    partial(sg.half_plane, 5.0, 2.5),
    lambda t: np.outer(t, [4.0, 0.0]) + np.array([-2.0, 0.5]),
    np.vstack([_scatter([-2, 0.5], [2, 2])[2:], [[0.0, 2.0], [2.0, 2.0]]]),
    "distance between two points at the height 0.5",
    4.0,
)
HALF_SPACE = Shape(
    partial(sg.half_space, 3.0, 2.0),
    lambda t: np.outer(t, [2.0, 1.5, 0.0]) + np.array([-1.0, -0.7, 0.5]),
    np.vstack([_scatter([-1, -1, 0.5], [1, 1, 2])[2:], [[0.0, 0.0, 2.0], [1.0, 1.0, 2.0]]]),
    HALF_PLANE.axis,
    2.5,
)


def _compare(
    study: Study,
    shape: Shape,
    problem: Callable[..., Any],
    closed_form: Callable[..., Any],
    *,
    white: Levels,
    kernels: Levels,
    least_rate: float,
    prefix: str = "",
) -> None:
    """Each kind of data on each mesh. Kernels have their own levels, since their errors are far smaller."""
    steps, line = np.linspace(0, 1, 20) ** 1.5, np.linspace(0, 1, 150)
    points, mesh = np.vstack([shape.path(steps), shape.inside]), cache(shape.mesh)
    study.axes |= {"x": shape.axis, "y": "covariance / exact variance"}
    for name, data in DATA.items():
        solution = closed_form(data)
        exact = solution.covariance(points)
        for size, tolerance in white if name == "white noise" else kernels:
            computed = sg.solve(problem(mesh(size), data))
            with warnings.catch_warnings():
                # On coarse meshes the probes are that near to the noise, and the row measures the harm.
                warnings.filterwarnings("ignore", NEAR_THE_NOISE, sg.AccuracyWarning)
                covariance = computed.covariance(points)
            error, unknowns = covariance_error(covariance, exact), computed.info["unknowns"]
            study.refine(prefix + name, f"size {size:.3g}", size, unknowns, error, tolerance, least_rate)
        # Of a displacement, the first component is drawn.
        dots = covariance[0, : len(steps)].reshape(len(steps), -1)[:, 0]
        curve = solution.covariance(points[:1], shape.path(line)).reshape(len(line), -1)[:, 0]
        x = shape.span * steps
        study.curve(prefix + name, (x, dots / curve[0]), (shape.span * line, curve / curve[0]))


def laplace_dirichlet_disc(study: Study) -> None:
    _compare(
        study,
        DISC,
        lambda mesh, data: sg.Diffusion(mesh, dirichlet={"boundary": data()}),
        lambda data: sg.analytic.LaplaceDisc(1.0, data()),
        white=study.levels([(0.16, None), (0.08, 5e-3)], [(0.04, 1e-3), (0.0125, 1e-5)]),
        kernels=study.levels([(0.16, None), (0.08, 5e-4)], [(0.04, 1e-3), (0.02, 1e-5)]),
        least_rate=2.0,
    )


def laplace_neumann_disc(study: Study) -> None:
    levels = study.levels([(0.16, None), (0.08, 2e-4)], [(0.04, 1e-3), (0.02, 1e-5)])
    _compare(
        study,
        DISC,
        lambda mesh, data: sg.Diffusion(mesh, neumann={"boundary": data()}),
        lambda data: sg.analytic.NeumannDisc(1.0, data()),
        white=levels,
        kernels=levels,
        least_rate=2.0,
    )


def biharmonic_disc(study: Study) -> None:
    """The kernels stop at size 0.04, where the smooth ones reach this operator's rounding error of 1e-8."""
    _compare(
        study,
        DISC,
        lambda mesh, data: sg.Biharmonic(mesh, value={"boundary": data()}, slope={"boundary": data()}),
        lambda data: sg.analytic.BiharmonicDisc(1.0, data(), data()),
        white=study.levels([(0.16, None), (0.08, 1e-3)], [(0.04, 1e-3), (0.025, 1e-5)]),
        kernels=study.levels([(0.16, 2e-3)], [(0.08, None), (0.04, 1e-5)]),
        least_rate=2.5,
    )


def lame_disc(study: Study) -> None:
    for ratio in LAME_RATIOS:
        _compare(
            study,
            DISC,
            lambda mesh, data, lam=ratio: _solid(mesh, lam, {"boundary": data()}),
            lambda data, lam=ratio: sg.analytic.LameDisc(1.0, lam, 1.0, data()),
            white=study.levels([(0.16, None), (0.08, 5e-3)], [(0.04, 1e-5)]),
            kernels=study.levels([(0.16, 5e-3)], [(0.08, None), (0.04, 1e-5)]),
            least_rate=2.5,
            prefix=f"λ/μ = {ratio:g}, ",
        )


def laplace_dirichlet_ball(study: Study) -> None:
    _compare(
        study,
        BALL,
        lambda mesh, data: sg.Diffusion(mesh, dirichlet={"boundary": data()}),
        lambda data: sg.analytic.LaplaceBall(1.0, data()),
        white=study.levels([(1 / 4, None), (1 / 7, 5e-2)], [(1 / 12, 2e-2)]),
        kernels=study.levels([(1 / 3, 2e-2)], [(1 / 6, None), (1 / 12, 2e-2)]),
        least_rate=1.5,
    )


def laplace_half_plane(study: Study) -> None:
    levels = study.levels([(0.32, None), (0.16, 2e-3)], [(0.08, 2e-3), (0.04, 1e-4)])
    _compare(
        study,
        HALF_PLANE,
        lambda mesh, data: sg.Diffusion(mesh, dirichlet={"surface": data(), "far": 0.0}),
        lambda data: sg.analytic.LaplaceHalfPlane(data()),
        white=levels,
        kernels=levels,
        least_rate=2.0,
    )


def lame_half_plane(study: Study) -> None:
    for ratio in LAME_RATIOS:
        _compare(
            study,
            HALF_PLANE,
            lambda mesh, data, lam=ratio: _solid(mesh, lam, {"surface": data(), "far": 0.0}),
            lambda data, lam=ratio: sg.analytic.LameHalfPlane(lam, 1.0, data()),
            white=study.levels([(0.32, None), (0.16, 2e-3)], [(0.08, 2e-3)]),
            kernels=study.levels([(0.32, 1e-2)], [(0.16, None), (0.08, 2e-3)]),
            least_rate=2.5,
            prefix=f"λ/μ = {ratio:g}, ",
        )


def laplace_half_space(study: Study) -> None:
    _compare(
        study,
        HALF_SPACE,
        lambda mesh, data: sg.Diffusion(mesh, dirichlet={"surface": data(), "far": 0.0}),
        lambda data: sg.analytic.LaplaceHalfSpace(data()),
        white=study.levels([(0.8, None), (0.4, 0.1)], [(0.2, 2e-2)]),
        kernels=study.levels([(0.8, 5e-2)], [(0.4, None), (0.2, 2e-2)]),
        least_rate=1.0,
    )


def _solid(mesh: Any, lam: float, displacement: dict[str, Any]) -> Any:
    return sg.Elasticity(mesh, sg.Isotropic(lam=lam, mu=1.0), displacement=displacement)
