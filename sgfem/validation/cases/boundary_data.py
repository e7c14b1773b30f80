"""The eight problems with random boundary data: finite-element covariances against `sg.analytic`."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from skfem import Mesh

import sgfem as sg
from sgfem import analytic
from sgfem.aliases import Array, Part
from sgfem.analytic.boundary_data.stationary_data import Datum
from sgfem.validation.error_measures import covariance_error
from sgfem.validation.meshes import Mesher
from sgfem.validation.study import Levels, Study

# Each call makes a new input, because one object in two places would be one field.
DATA: dict[str, Callable[[], Datum]] = {
    "white noise": sg.WhiteNoise,
    "Gaussian": lambda: sg.GaussianField(sg.SquaredExponential(1.0, 0.5)),
    "exponential": lambda: sg.GaussianField(sg.Exponential(1.0, 0.5)),
    "Cauchy": lambda: sg.GaussianField(sg.Cauchy(1.0, 0.5)),
}
LAME_RATIOS = (2.0, 1111.0)


class ProbedDomain(NamedTuple):
    """A domain with its probes: a `path` on [0, 1] that is nearest to the boundary, and points `inside`."""

    mesh: Mesher
    path: Callable[[Array], Array]
    inside: Array
    axis: str  # the label of the figure's x
    span: float  # the x at the end of the path


def _scatter(lower: list[float], upper: list[float]) -> Array:
    """Twelve points of a box, in no relation to any mesh."""
    return np.random.default_rng(0).uniform(lower, upper, (12, len(lower)))


def _arc(t: Array) -> Array:
    return 0.8 * np.column_stack([np.cos(0.1 + np.pi * t), np.sin(0.1 + np.pi * t)])


def _tilted_arc(t: Array) -> Array:
    return _arc(t) @ np.array([[2, 1, 2], [-2, 2, 1]]) / 3


def _flat_domain(mesh: Mesher, start: list[float], step: list[float], half: float) -> ProbedDomain:
    """Probe a half-space along a level path, and within `half` of its axis at heights from 0.5 to 2."""
    corner = [half] * (len(start) - 1)
    lower, upper, on_axis = [*np.negative(corner), 0.5], [*corner, 2.0], [*np.zeros_like(corner), 2.0]
    inside = np.vstack([_scatter(lower, upper)[2:], on_axis, upper])
    axis = "distance between two points at the height 0.5"
    return ProbedDomain(mesh, lambda t: start + np.outer(t, step), inside, axis, float(np.linalg.norm(step)))


ANGLE = "angle between two points at r = 0.8"
DISC = ProbedDomain(partial(sg.disc, 1.0), _arc, _scatter([-0.56] * 2, [0.56] * 2), ANGLE, np.pi)
BALL = ProbedDomain(partial(sg.ball, 1.0), _tilted_arc, _scatter([-0.46] * 3, [0.46] * 3), ANGLE, np.pi)
HALF_PLANE = _flat_domain(partial(sg.half_plane, 5.0, 2.5), [-2.0, 0.5], [4.0, 0.0], half=2.0)
HALF_SPACE = _flat_domain(partial(sg.half_space, 3.0, 2.0), [-1.0, -0.7, 0.5], [2.0, 1.5, 0.0], half=1.0)


def probed_covariance(solution: sg.Solution, points: Array) -> Array:
    """Return the covariance, without the warning of probes near white noise: the rows measure that harm."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some points lie .* white noise", sg.AccuracyWarning)
        return solution.covariance(points)


def _compare(
    study: Study,
    domain: ProbedDomain,
    problem: Callable[..., sg.Diffusion | sg.Biharmonic | sg.Elasticity],
    closed_form: Callable[..., sg.Solution],
    white: Levels,
    kernels: Levels,
    least_rate: float | None,
    prefix: str = "",
    inputs: int = 1,
) -> None:
    """Compare `problem(mesh, *data)` with `closed_form(*data)`, for each kind of data on each mesh.

    Both take `inputs` independent data. Kernels have their own levels, since their errors are far smaller
    than those of white noise.
    """
    steps, line = np.linspace(0, 1, 20) ** 1.5, np.linspace(0, 1, 150)
    points, mesh = np.vstack([domain.path(steps), domain.inside]), cache(domain.mesh)
    study.axes |= {"x": domain.axis, "y": "covariance / exact variance"}
    for name, data in DATA.items():
        solution = closed_form(*(data() for _ in range(inputs)))
        exact = solution.covariance(points)
        for size, tolerance in white if name == "white noise" else kernels:
            computed = sg.solve(problem(mesh(size), *(data() for _ in range(inputs))))
            covariance = probed_covariance(computed, points)
            error, unknowns = covariance_error(covariance, exact), computed.info["unknowns"]
            study.refine(prefix + name, f"size {size:.3g}", size, unknowns, error, tolerance, least_rate)
        # Of a displacement, the first component is drawn.
        dots = covariance[0, : len(steps)].reshape(len(steps), -1)[:, 0]
        curve = solution.covariance(points[:1], domain.path(line)).reshape(len(line), -1)[:, 0]
        x = domain.span * steps
        study.curve(prefix + name, (x, dots / curve[0]), (domain.span * line, curve / curve[0]))


def _given(mesh: Mesh, data: Datum) -> dict[Part, Datum | float]:
    """Put the data on the whole boundary, or on the surface of a half-space whose cut-off is held."""
    return {"surface": data, "far": 0.0} if "far" in mesh.boundaries else {"boundary": data}


def membrane(mesh: Mesh, data: Datum, order: int | None = None) -> sg.Diffusion:
    return sg.Diffusion(mesh, dirichlet=_given(mesh, data), order=order)


def fed(mesh: Mesh, flux: Datum) -> sg.Diffusion:
    return sg.Diffusion(mesh, neumann={"boundary": flux})


def plate(mesh: Mesh, value: Datum, slope: Datum) -> sg.Biharmonic:
    return sg.Biharmonic(mesh, value={"boundary": value}, slope={"boundary": slope})


def solid(lam: float, mesh: Mesh, data: Datum) -> sg.Elasticity:
    return sg.Elasticity(mesh, sg.Isotropic(lam=lam, mu=1.0), displacement=_given(mesh, data))


def laplace_dirichlet_disc(study: Study) -> None:
    white = study.levels([(0.16, None), (0.08, 5e-3)], [(0.04, 1e-3), (0.0125, 1e-5)])
    kernels = study.levels([(0.16, None), (0.08, 5e-4)], [(0.04, 1e-3), (0.02, 1e-5)])
    _compare(study, DISC, membrane, partial(analytic.LaplaceDisc, 1.0), white, kernels, least_rate=2.0)


def laplace_neumann_disc(study: Study) -> None:
    levels = study.levels([(0.16, None), (0.08, 2e-4)], [(0.04, 1e-3), (0.02, 1e-5)])
    _compare(study, DISC, fed, partial(analytic.NeumannDisc, 1.0), levels, levels, least_rate=2.0)


def biharmonic_disc(study: Study) -> None:
    """The kernels stop at size 0.04, where the smooth ones reach this operator's rounding error of 1e-8."""
    white = study.levels([(0.16, None), (0.08, 1e-3)], [(0.04, 1e-3), (0.025, 1e-5)])
    kernels = study.levels([(0.16, 2e-3)], [(0.08, None), (0.04, 1e-5)])
    exact = partial(analytic.BiharmonicDisc, 1.0)
    _compare(study, DISC, plate, exact, white, kernels, least_rate=2.5, inputs=2)


def lame_disc(study: Study) -> None:
    white = study.levels([(0.16, None), (0.08, 5e-3)], [(0.04, 1e-5)])
    kernels = study.levels([(0.16, 5e-3)], [(0.08, None), (0.04, 1e-5)])
    for lam in LAME_RATIOS:
        problem, exact = partial(solid, lam), partial(analytic.LameDisc, 1.0, lam, 1.0)
        _compare(study, DISC, problem, exact, white, kernels, least_rate=2.5, prefix=f"λ/μ = {lam:g}, ")


def laplace_dirichlet_ball(study: Study) -> None:
    white = study.levels([(1 / 4, None), (1 / 7, 5e-2)], [(1 / 12, 2e-2)])
    kernels = study.levels([(1 / 3, 2e-2)], [(1 / 6, None), (1 / 12, 2e-2)])
    exact = partial(analytic.LaplaceBall, 1.0)
    _compare(study, BALL, membrane, exact, white, kernels, least_rate=1.5)
    if not study.quick:
        quartic, white, kernels = partial(membrane, order=4), [(1 / 4, None), (0.13, 5e-4)], [(1 / 3, 5e-4)]
        _compare(study, BALL, quartic, exact, white, kernels, least_rate=4.0, prefix="order 4, ")


def laplace_half_plane(study: Study) -> None:
    levels = study.levels([(0.32, None), (0.16, 2e-3)], [(0.08, 2e-3), (0.04, 1e-4)])
    _compare(study, HALF_PLANE, membrane, analytic.LaplaceHalfPlane, levels, levels, least_rate=2.0)


def lame_half_plane(study: Study) -> None:
    white = study.levels([(0.32, None), (0.16, 2e-3)], [(0.08, 2e-3)])
    kernels = study.levels([(0.32, 1e-2)], [(0.16, None), (0.08, 2e-3)])
    for lam in LAME_RATIOS:
        problem, exact = partial(solid, lam), partial(analytic.LameHalfPlane, lam, 1.0)
        _compare(study, HALF_PLANE, problem, exact, white, kernels, least_rate=2.5, prefix=f"λ/μ = {lam:g}, ")


def laplace_half_space(study: Study) -> None:
    white = study.levels([(0.8, None), (0.4, 0.1)], [(0.2, 2e-2)])
    kernels = study.levels([(0.8, 5e-2)], [(0.4, None), (0.2, 2e-2)])
    _compare(study, HALF_SPACE, membrane, analytic.LaplaceHalfSpace, white, kernels, least_rate=1.0)
    if not study.quick:
        quartic, white, kernels = partial(membrane, order=4), [(0.3, 5e-4)], [(0.8, 5e-4)]
        _compare(study, HALF_SPACE, quartic, analytic.LaplaceHalfSpace, white, kernels, None, "order 4, ")
