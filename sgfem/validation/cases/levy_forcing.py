"""Lévy forcing: the closed forms against reference values, and finite elements against the closed forms."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

import sgfem as sg
from sgfem.aliases import Array, Function
from sgfem.validation.error_measures import STANDARD_ERRORS, relative_error, standard_errors
from sgfem.validation.meshes import Mesher, graded_box
from sgfem.validation.study import Levels, Study

# Each noise with its cumulants m₃ and m₄ per unit volume. All have m₂ = 1.
FORCINGS = {
    "Gaussian": (sg.LevyNoise(gaussian=1.0), 0.0, 0.0),
    "Poisson": (sg.LevyNoise(rate=1.0, jumps=1.0), 1.0, 1.0),
    "gamma": (sg.LevyNoise.gamma(rate=1.0, scale=1.0), 2.0, 6.0),
}
_DRIFT = 0.7
# Each density with its lower limit, its cumulants and its exponent. The variance-gamma noise is the
# difference of two gamma noises. The last has infinite variation, and half of its variance below z = 6e-4.
MEASURES: dict[str, tuple[Function, float, Callable[[int], float], Function]] = {
    "gamma": (
        lambda z: 6 * np.exp(-z / 0.5) / z,
        0.0,
        lambda j: 6 * math.gamma(j) * 0.5**j,
        lambda u: -6 * (np.log(1 - 0.5j * u) + 0.5j * u),
    ),
    "variance-gamma": (
        lambda z: 4 * np.exp(z - 3 * np.abs(z)) / np.abs(z),
        -np.inf,
        lambda j: 4 * math.gamma(j) * (0.5**j + (-0.25) ** j),
        lambda u: -4 * (np.log(1 - 0.5j * u) + np.log(1 + 0.25j * u) + 0.25j * u),
    ),
    "tempered stable 1.9": (
        lambda z: np.exp(-z) / z**2.9,
        0.0,
        lambda j: math.gamma(j - 1.9),
        lambda u: math.gamma(-1.9) * ((1 - 1j * u) ** 1.9 - 1 + 1.9j * u),
    ),
}


def levy_closed_forms(study: Study) -> None:
    """Errors are relative."""

    def waves(dim: int, *roots: complex) -> float:
        field = sg.analytic.HelmholtzSpace(dim, list(roots), sg.WhiteNoise())
        return field.covariance(np.zeros((1, dim)), 0.9 * np.eye(1, dim)).item().real

    process = partial(sg.analytic.OrnsteinUhlenbeck, 0.8)
    poisson, gamma = process(sg.LevyNoise(rate=2.0, jumps=1.0)), process(sg.LevyNoise.gamma(2.0, 0.6))
    varying = process(sg.LevyNoise(rate=lambda t: 2 + 1.4 * np.sin(2 * t[:, 0]), jumps=1.0))
    sea = sg.analytic.HelmholtzSpace.damped_wave(3, speed=1.5, damping=0.2, omega=3.0, source=sg.WhiteNoise())
    shots = sg.analytic.HelmholtzSpace(2, -1j, sg.LevyNoise(rate=1.0, jumps=1.0), leading=-1)
    of_poisson, of_gamma = (x.characteristic_function([0.0], 1.3) for x in (poisson, gamma))
    # X(t + h) is exp(−a·h)·X(t) plus an independent step, so their cumulants add.
    of_step = gamma.cumulant([1.5], 3) - math.exp(-3 * 0.8 * 1.5) * gamma.cumulant([0.0], 3)
    # Each reference was computed along two routes, one of them a direct quadrature, that agree to 5e-13.
    comparisons: list[tuple[str, ArrayLike, float]] = [
        ("Poisson process: characteristic function", of_poisson.real, 0.3579765837498195),
        ("gamma process: characteristic function", of_gamma.imag, -0.07827475866632383),
        ("gamma process: third cumulant of a step", of_step, 0.3501634599189746),
        ("varying rate: covariance", varying.covariance([0.9], [1.9]), 0.7546524171735276),
        ("Helmholtz covariance, 1D", waves(1, 2 - 0.5j), 0.001219731120679812),
        ("Helmholtz covariance, 2D", waves(2, 2 - 0.5j), 0.030454565912728812),
        ("Helmholtz covariance, 3D", waves(3, 2 - 0.5j), 0.027452135009741557),
        ("Helmholtz covariance, 3D, two roots", waves(3, 2 - 0.5j, 1 - 0.8j), 0.0028663410867862116),
        ("damped wave: cross-spectrum", sea.cross_spectrum(0.9), 0.006280396594038975),
        ("third cumulant at a point, 2D", shots.cumulant([0.0, 0.0], 3), 0.01484296598574122),
    ]
    for label, computed, reference in comparisons:
        study.check(label, 0, relative_error(computed, reference), 1e-8)

    study.axes |= {"x": "u", "y": "E exp(iuX) of the Ornstein-Uhlenbeck process"}
    line, u = np.linspace(0, 4, 100), np.linspace(0, 4, 17)
    for name, x in [("Poisson", poisson), ("gamma", gamma)]:
        sampled = np.exp(1j * u * x.sample([0.0], 20_000, seed=1)).mean(axis=0)
        exact_curve = x.characteristic_function([0.0], line)[:, 0]
        study.curve(f"{name}, real part", (u, sampled.real), (line, exact_curve.real))
        study.curve(f"{name}, imaginary part", (u, sampled.imag), (line, exact_curve.imag))


def levy_cumulants(study: Study) -> None:
    """(1 − Δ)X = noise, whose j-th cumulant is m_j·∫G^j for the Green function G. `Helmholtz` gives −X."""
    _sampled(study)
    _exact(study, _line, study.levels([(0.5, None), (0.25, 1e-3)], [(0.125, None), (0.0625, 1e-5)]))
    _exact(study, _plane, study.levels([(1.0, None), (0.5, 1e-3)], [(0.25, 1e-4)]))


def levy_measures(study: Study) -> None:
    """Errors are relative. Samples of a solution are judged by their first four cumulants."""
    study.axes |= {"x": "u", "y": "real part of E exp(iuL(1))"}
    for seed, (name, (density, lower, cumulant, exponent)) in enumerate(MEASURES.items()):
        noise = sg.LevyNoise.from_density(density, lower, np.inf, drift=_DRIFT)
        orders, u = range(2, 9), np.array([-300.0, -2.0, 0.1, 1.0, 7.0, 1e5])
        error = relative_error([noise.cumulant(j) for j in orders], [cumulant(j) for j in orders])
        study.check(f"{name}: cumulants 2 to 8", 0, error, 1e-8)
        study.check(
            f"{name}: exponent", 0, relative_error(noise.exponent(u), 1j * _DRIFT * u + exponent(u)), 1e-8
        )

        # Each is ∫g dL with the j-th cumulant m_j·∫g^j. `Helmholtz` has the response −G.
        m = np.array([_DRIFT, *map(cumulant, (2, 3, 4))])
        relaxed = 1 / (0.8 * np.arange(1, 5))
        green = np.array([(-1) ** j * _green_integral(1, j) for j in range(1, 5)])
        process, line = sg.analytic.OrnsteinUhlenbeck(0.8, noise), sg.analytic.HelmholtzSpace(1, -1j, noise)
        error = relative_error(
            [[x.cumulant([0.0], j)[0] for j in range(1, 5)] for x in (process, line)], m * [relaxed, green]
        )
        study.check(f"{name}: cumulants 1 to 4 of the closed forms", 0, error, 1e-8)

        count, on_mesh = (2000, 480) if study.quick else (200_000, 40_000)
        rod = sg.solve(sg.Helmholtz(_line(0.25), -1j, noise), sg.MonteCarlo(on_mesh, seed, probes=[0.0]))
        for where, samples, exact, unknowns in [
            ("Ornstein-Uhlenbeck", process.sample([0.0], count, seed), m * relaxed, 0),
            ("whole-line", line.sample([0.0], count, seed), m * green, 0),
            ("mesh", rod.sample([0.0], on_mesh, seed=0), m * green, rod.info["unknowns"]),
        ]:
            label = f"{name}: {where} samples, in standard errors"
            study.check(label, unknowns, _cumulant_misses(samples[:, 0], exact), STANDARD_ERRORS)

        curve, u = np.linspace(0, 4, 100) / np.sqrt(m[1]), np.linspace(0.25, 4, 16) / np.sqrt(m[1])
        waves = np.exp(1j * u * (sg.analytic.LevyProcess(noise).sample([1.0], count, seed) - _DRIFT))
        label = f"{name}: samples of exp(iuL), in standard errors"
        study.check(label, 0, standard_errors(waves, np.exp(exponent(u))), STANDARD_ERRORS)
        study.curve(name, (u, waves.mean(axis=0).real), (curve, np.exp(exponent(curve)).real))


def _cumulant_misses(samples: Array, exact: Array) -> float:
    """Return by how many standard errors the worst of the first four cumulants is off."""
    x, variance = samples - exact[0], exact[1]
    hermite = [samples, x**2, x**3 - 3 * variance * x, x**4 - 6 * variance * x**2 + 3 * variance**2]
    return standard_errors(np.column_stack(hermite), exact)


def _green_integral(dim: int, order: int) -> float:
    """∫G^order, in 2D from ∫t·K₀³ dt = (ψ′(1/3) − ψ′(2/3))/12 and ∫t·K₀⁴ dt = 7ζ(3)/8."""
    if dim == 1:
        return 2 / (order * 2**order)
    return {2: 0.5, 3: 0.585976809672, 4: 1.051799790265}[order] / (2 * np.pi) ** (order - 1)


def _line(size: float) -> Mesh:
    return sg.box([-10.0], [10.0], round(20 / size))


def _plane(size: float) -> Mesh:
    """Return a graded mesh, because the logarithmic peak of G carries much of the higher cumulants."""
    return graded_box(8.0, round(16 / size), np.zeros((1, 2)), 8, spread=2 / size)


def _sampled(study: Study) -> None:
    """Compare the sampled covariance and cumulants in 1D, for each forcing."""
    points, line = np.linspace(0, 3, 7), np.linspace(0, 3, 100)
    variance = _green_integral(1, 2)
    study.axes |= {"x": "distance", "y": "sampled covariance in 1D"}
    for seed, (name, (noise, m3, m4)) in enumerate(FORCINGS.items()):
        count = 2000 if study.quick else 40_000
        u = sg.solve(sg.Helmholtz(_line(0.125), -1j, noise), sg.MonteCarlo(count, seed, probes=points))
        samples = -u.sample(points, count, seed=0)
        x, products = samples[:, 0], samples[:, :1] * samples
        # With the exact mean and variance put in, each cumulant is the mean of a Hermite polynomial.
        estimates: list[tuple[str, Array, ArrayLike]] = [
            ("covariance", products, variance * (1 + points) * np.exp(-points)),
            ("third cumulant", x**3 - 3 * variance * x, m3 * _green_integral(1, 3)),
            ("fourth cumulant", x**4 - 6 * variance * x**2 + 3 * variance**2, m4 * _green_integral(1, 4)),
        ]
        for what, values, exact in estimates:
            label = f"{name}: sampled {what}, in standard errors"
            study.check(label, u.info["unknowns"], standard_errors(values, exact), STANDARD_ERRORS)
        study.curve(name, (points, products.mean(axis=0)), (line, variance * (1 + line) * np.exp(-line)))


def _exact(study: Study, mesh: Mesher, levels: Levels) -> None:
    """Record the largest relative error of `Exact`'s cumulants of orders 2 to 4 at the origin."""
    for name in ("Poisson", "gamma"):
        noise, m3, m4 = FORCINGS[name]
        for size, tolerance in levels:
            u = sg.solve(sg.Helmholtz(mesh(size), -1j, noise), sg.Exact())
            dim = u.mesh.dim()
            exact = [m * _green_integral(dim, order) for order, m in enumerate([1.0, -m3, m4], start=2)]
            error = relative_error([u.cumulant(np.zeros((1, dim)), order)[0] for order in (2, 3, 4)], exact)
            series = f"{name}: Exact in {dim}D"
            study.refine(series, f"size {size:.3g}", size, u.info["unknowns"], error, tolerance, 2.0)
