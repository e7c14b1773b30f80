"""Means that vary and covariances that are not stationary, and the half-space in more dimensions."""

from collections.abc import Callable
from functools import partial
from math import gamma

import numpy as np
from scipy.integrate import quad

import sgfem as sg
from sgfem import analytic
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.stationary_data import Datum
from sgfem.validation.cases.boundary_data import fed, membrane, plate, probed_covariance, solid
from sgfem.validation.error_measures import covariance_error, scaled_error
from sgfem.validation.study import Levels, Study

LAM, MU = 2.0, 1.0


def _mean(p: Array) -> Array:
    """A function on the unit circle with all modes in it, and the average 0 that a flux needs."""
    return np.asarray(np.exp(p[:, 0]) * np.sin(2 * p[:, 1]) + p[:, 0] ** 3)


def _deviation(p: Array) -> Array:
    return np.asarray(1 + 0.6 * p[:, 0] + 0.3 * np.sin(3 * p[:, 1]))


def _kernel(p: Array, q: Array) -> Array:
    """A rough kernel whose variance and range both change along the circle."""
    return np.asarray(np.outer(_deviation(p), _deviation(q)) * sg.Exponential(1.0, (0.4, 0.9))(p, q))


# Each call makes a new input, because one object in two places would be one field.
DATA: dict[str, Callable[[], Datum]] = {
    "kernel": lambda: sg.GaussianField(_kernel, mean=_mean),
    "modes": lambda: sg.GaussianField(sg.Modes([_deviation, _mean, lambda p: np.cos(4 * p[:, 0] - p[:, 1])])),
    "white noise": lambda: sg.WhiteNoise(lambda p: _deviation(p) ** 2),
}


def _ring(t: Array) -> Array:
    return 0.8 * np.column_stack([np.cos(0.1 + t), np.sin(0.1 + t)])


def _on_the_disc(
    study: Study,
    name: str,
    problem: Callable[..., sg.Diffusion | sg.Biharmonic | sg.Elasticity],
    closed_form: Callable[..., sg.Solution],
    white: Levels,
    others: Levels,
    inputs: int = 1,
) -> None:
    """Compare `problem(mesh, *data)` with `closed_form(*data)`, where both get the same data objects."""
    angles, line = np.linspace(0, 2 * np.pi, 20, endpoint=False), np.linspace(0, 2 * np.pi, 150)
    points = np.vstack([_ring(angles), np.random.default_rng(0).uniform(-0.56, 0.56, (12, 2))])
    for kind, make in DATA.items():
        data = [make() for _ in range(inputs)]
        solution = closed_form(*data)
        mean, covariance = solution.mean(points), solution.covariance(points)
        for size, tolerance in white if kind == "white noise" else others:
            computed = sg.solve(problem(sg.disc(1.0, size), *data))
            step, unknowns = f"size {size:.3g}", computed.info["unknowns"]
            found = probed_covariance(computed, points)
            error = covariance_error(found, covariance)
            study.refine(f"{name}, {kind}", step, size, unknowns, error, tolerance, least_rate=2.0)
            if mean.any():
                error = scaled_error(computed.mean(points), mean)
                study.refine(f"{name}, mean", step, size, unknowns, error, tolerance, least_rate=2.0)
        if kind == "kernel":  # of a displacement, the first component is drawn
            dots = np.einsum("ii...->i...", found)[: len(angles)].reshape(len(angles), -1)[:, 0]
            curve = solution.variance(_ring(line)).reshape(len(line), -1)[:, 0]
            study.curve(name, (angles, dots / curve.max()), (line, curve / curve.max()))


def given_data_disc(study: Study) -> None:
    study.axes |= {"x": "angle at r = 0.8", "y": "variance / its largest exact value"}
    white = study.levels([(0.1, 5e-3)], [(0.05, None), (0.0125, 1e-5)])
    others = study.levels([(0.1, 1e-3)], [(0.05, None), (0.02, 1e-5)])
    _on_the_disc(study, "Dirichlet", membrane, partial(analytic.LaplaceDisc, 1.0), white, others)
    _on_the_disc(study, "Neumann", fed, partial(analytic.NeumannDisc, 1.0), others, others)
    white = study.levels([(0.16, 5e-2)], [(0.08, None), (0.025, 1e-5)])
    others = study.levels([(0.2, 5e-3)], [(0.1, None), (0.05, 1e-5)])
    _on_the_disc(study, "biharmonic", plate, partial(analytic.BiharmonicDisc, 1.0), white, others, inputs=2)
    white = study.levels([(0.16, 5e-2)], [(0.08, None), (0.04, 1e-5)])
    _on_the_disc(study, "Lamé", partial(solid, LAM), partial(analytic.LameDisc, 1.0, LAM, 1.0), white, others)


def given_data_half_plane(study: Study) -> None:
    """The surface is lifted and sheared near the origin."""

    def dent(p: Array) -> Array:
        x = p[:, 0]
        return np.column_stack([x / (1 + x * x) ** 2, np.exp(-((x - 0.3) ** 2))])

    x, line = np.linspace(-2, 2, 20), np.linspace(-2, 2, 150)
    points = np.vstack([np.c_[x, 0 * x + 0.5], np.random.default_rng(0).uniform([-2, 0.1], [2, 2], (12, 2))])
    study.axes |= {"x": "x at the height 0.5", "y": "vertical displacement"}
    for lam in (LAM, 1111.0):
        name, exact = f"λ/μ = {lam:g}", analytic.LameHalfPlane(lam, MU, dent)
        for size, tolerance in study.levels([(0.32, 5e-4)], [(0.16, None), (0.08, 1e-6)]):
            mesh = sg.half_plane(5.0, 2.5, size)
            held: dict[str, Datum] = {"surface": dent, "far": 0.0}
            computed = sg.solve(sg.Elasticity(mesh, sg.Isotropic(lam=lam, mu=MU), displacement=held, order=4))
            step, unknowns = f"size {size:.3g}", computed.info["unknowns"]
            error = scaled_error(computed.mean(points), exact.mean(points))
            study.refine(f"{name}, mean", step, size, unknowns, error, tolerance, least_rate=2.0)
            error = scaled_error(computed.strain().mean(points), exact.strain().mean(points))
            tolerance = tolerance and 10 * tolerance  # a derivative is an order less accurate
            study.refine(f"{name}, strain", step, size, unknowns, error, tolerance, least_rate=2.0)
        curve = exact.mean(np.c_[line, 0 * line + 0.5])[:, 1]
        study.curve(name, (x, computed.mean(points[: len(x)])[:, 1]), (line, curve))


def _theorem_5(kernel: Callable[[float], float], dim: int, lag: float, height: float) -> float:
    """Integrate an isotropic covariance against the Poisson kernel, in polar coordinates about the lag 0."""
    angles, weights = np.polynomial.legendre.leggauss(200)
    angles, weights = np.pi / 2 * (angles + 1), np.pi / 2 * weights
    weights = weights * np.sin(angles) ** (dim - 3) * 2 * np.pi ** (dim / 2 - 1) / gamma(dim / 2 - 1)

    def shell(r: float) -> float:
        squares = r * r + lag * lag - 2 * r * lag * np.cos(angles) + height**2
        return float(kernel(r) * r ** (dim - 2) * height * weights @ squares ** (-dim / 2))

    return float(gamma(dim / 2) / np.pi ** (dim / 2) * quad(shell, 0, np.inf, epsabs=0, epsrel=1e-12)[0])


def half_space_dimensions(study: Study) -> None:
    """The spectral integrals, against Sabelfeld's formula (37) in the space of the lags."""
    lags, line, heights = np.linspace(0, 3, 7), np.linspace(0, 3, 60), (0.3, 0.5)
    kernels = {"exponential": sg.Exponential(1.0, 0.8), "Cauchy": sg.Cauchy(1.0, 0.8)}
    study.axes |= {"x": "distance between points at the heights 0.3 and 0.5", "y": "covariance"}
    for dim in study.levels([4, 5], [8, 12]):
        axes = np.eye(dim)
        across = axes[:-1].sum(axis=0) / np.sqrt(dim - 1)
        for name, kernel in kernels.items():
            solution = analytic.LaplaceHalfSpace(sg.GaussianField(kernel), dim=dim)
            found, curve = (
                solution.covariance(heights[0] * axes[-1], np.outer(x, across) + heights[1] * axes[-1])[0]
                for x in (lags, line)
            )
            profile = partial(lambda kernel, r: kernel.profile(r / kernel.length), kernel)
            exact = [_theorem_5(profile, dim, lag, sum(heights)) for lag in lags]
            study.check(f"{dim} dimensions, {name}", 0, scaled_error(found, exact), 1e-9)
            if dim == 4:
                study.curve(f"{dim} dimensions, {name}", (lags, exact), (line, curve))


def spectral_tensor(study: Study) -> None:
    """The tensor, against numerical transforms of the Poisson kernels of the papers and of the data."""
    beta, kernel = (LAM + MU) / (LAM + 3 * MU), sg.Cauchy(1.0, 0.7)
    data = sg.GaussianField(kernel, components=[[1.0, 0.4], [0.4, 2.0]])
    study.axes |= {"x": "wavenumber", "y": "first entry of the tensor, real part"}

    def transform(f: Callable[[float], Array], k: float) -> Array:
        """Return ∫ f(t)·e^{−ikt} dt over the line, for a function of matrices."""
        result = np.zeros(np.shape(f(0.0)), complex)
        for index in np.ndindex(result.shape):
            for weight, sign, factor in ("cos", 1, 1), ("sin", -1, -1j):
                part = partial(lambda index, sign, t: f(t)[index] + sign * f(-t)[index], index, sign)
                result[index] += factor * quad(part, 0, np.inf, weight=weight, wvar=k, epsabs=1e-11)[0]
        return result

    def on_the_line(y: float, t: float) -> Array:  # Shalimova and Sabelfeld, (2) and (3)
        bend = np.array([[t * t - y * y, 2 * t * y], [2 * t * y, y * y - t * t]]) / (t * t + y * y)
        return np.asarray(y / (np.pi * (t * t + y * y)) * (np.eye(2) + beta * bend))

    ks, exact = np.array([0.5, 1.0, 2.0, 4.0]), []
    for k in ks:
        left, right = (transform(partial(on_the_line, y), k) for y in (0.3, 0.8))
        spectrum = transform(lambda t: kernel.profile(np.array([t / 0.7])), k) * np.array(data.components)
        exact.append(left @ spectrum @ right.conj().T)
    ground, line = analytic.LameHalfPlane(LAM, MU, data), np.linspace(0, 4, 100)
    study.check("Lamé half-plane", 0, scaled_error(ground.spectral_tensor(ks, 0.3, 0.8), exact), 1e-9)
    curve = ground.spectral_tensor(line, 0.3, 0.8)[:, 0, 0].real
    study.curve("Lamé half-plane", (ks, np.real(exact)[:, 0, 0]), (line, curve))

    psi = 2 * np.pi * np.arange(256) / 256

    def on_the_circle(rho: float) -> Array:  # Sabelfeld, (67) and (68)
        cos, sin, square = np.cos(psi), np.sin(psi), 1 + rho**2 - 2 * rho * np.cos(psi)
        even, odd = (cos - 2 * rho + rho**2 * cos) / square - rho, (1 - rho**2) * sin / square
        matrix = [
            [(1 + beta) * cos + beta * even, (1 - beta) * sin - beta * odd],
            [-(1 + beta) * sin - beta * odd, (1 - beta) * cos - beta * even],
        ]
        return np.moveaxis(np.array(matrix) * (1 - rho**2) / (2 * np.pi * square), -1, 0)

    modes = np.arange(-3, 6)
    waves = np.exp(-1j * np.outer(modes, psi)) * 2 * np.pi / len(psi)
    left, right = (np.tensordot(waves, on_the_circle(rho), 1) for rho in (0.5, 0.8))
    along = kernel.profile(2 * np.sin(psi / 2) / 0.7)[:, None, None]
    turned = np.moveaxis(np.array([[np.cos(psi), np.sin(psi)], [-np.sin(psi), np.cos(psi)]]), -1, 0)
    frames: dict[str, tuple[Datum | sg.Polar, Array]] = {
        "polar": (sg.Polar(data), np.array(data.components)),
        "Cartesian": (sg.GaussianField(kernel), turned),
    }
    for name, (given, matrices) in frames.items():
        tensor = left @ np.tensordot(waves, along * matrices, 1) @ right.conj().swapaxes(1, 2)
        found = analytic.LameDisc(1.0, LAM, MU, given).spectral_tensor(modes, 0.5, 0.8)
        study.check(f"Lamé disc, {name} data", 0, scaled_error(found, tensor), 1e-9)
