"""Elasticity with Soize's random tensor A, against what follows exactly from its Wishart law.

With the mean a, the dispersion δ and s×s matrices, A has ν = (s + 1)/δ² degrees of freedom at each point.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import sgfem as sg
from sgfem.aliases import Array
from sgfem.validation.error_measures import STANDARD_ERRORS, covariance_error, scaled_error, standard_errors
from sgfem.validation.problems import chaos_unknowns
from sgfem.validation.study import Study

Degrees = Sequence[tuple[int, float | None]]  # the degrees of a chaos, each with its tolerance

DISPERSION = 0.3
LAM, MU = 1.5, 1.0
# The pairs of axes of the strain components, in Soize's order.
AXES = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)]}
SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]
LOAD = {2: np.array([1.0, -0.4, 0.3]), 3: np.array([1.0, -0.4, 0.2, 0.3, -0.1, 0.5])}


def _mean_tensor(dim: int) -> Array:
    normal = np.array([i == j for i, j in AXES[dim]], dtype=float)
    return LAM * np.outer(normal, normal) + MU * np.diag(1 + normal)


def _degrees_of_freedom(dim: int) -> float:
    return (len(AXES[dim]) + 1) / DISPERSION**2


def _material(lengths: float | tuple[float, ...]) -> sg.MatrixField:
    return sg.MatrixField(sg.Isotropic(lam=LAM, mu=MU), DISPERSION, lengths)


def _tensor(components: Array, dim: int, shear: float = 1.0) -> Array:
    """The symmetric matrix of the components, with the shears multiplied by `shear`."""
    matrix = np.zeros((dim, dim))
    for value, (i, j) in zip(components, AXES[dim], strict=True):
        matrix[i, j] = matrix[j, i] = value * (1 if i == j else shear)
    return matrix


def _stretch(strain: Array, dim: int) -> Callable[[Array], Array]:
    """The displacement of a uniform strain."""
    gradient = _tensor(strain, dim, shear=0.5)
    return lambda p: p @ gradient


def _uniform(
    study: Study, problem: sg.Elasticity, quantity: str, mean: Array, covariance: Array, levels: Degrees
) -> None:
    """Compare a uniform strain or stress, by Galerkin at each (degree, tolerance) and by sampling."""
    dim = problem.mesh.dim()
    point, std = np.full((1, dim), 0.3), np.sqrt(np.diag(covariance))
    for degree, tolerance in levels:
        u = sg.solve(problem, sg.Galerkin(1, degree))
        field = getattr(u, quantity)()
        of_mean = scaled_error(field.mean(point)[0], mean)
        of_covariance = covariance_error(field.covariance(point), covariance[None, None])
        error, unknowns = max(of_mean, of_covariance), chaos_unknowns(u)
        study.refine(f"Galerkin in {dim}D", f"degree {degree}", 1 / degree, unknowns, error, tolerance, 1.0)
    components = np.arange(1, len(mean) + 1)
    study.axes |= {"x": "component", "y": f"standard deviation of the {quantity}", "size": "1 / degree"}
    study.curve(f"Galerkin in {dim}D", (components, field.std(point)[0]), (components, std))

    count = 500 if study.quick else 20_000
    u = sg.solve(problem, sg.MonteCarlo(count, seed=1))
    samples = getattr(u, quantity)().sample(point, count, seed=0)[:, 0]
    products = np.einsum("ni,nj->nij", samples - mean, samples - mean)
    for name, values, exact in [("mean", samples, mean), ("covariance", products, covariance)]:
        label = f"sampled {name} in {dim}D, in standard errors"
        study.check(label, u.info["unknowns"], standard_errors(values, exact), STANDARD_ERRORS)


def matrix_traction(study: Study) -> None:
    """With infinite lengths, the tractions of a uniform stress s give the strain A⁻¹s on any mesh."""
    in_2d: Degrees = study.levels([(2, None), (4, 5e-3)], [(6, 1e-4)])
    in_3d: Degrees = study.levels([(2, 0.1)], [(3, None), (4, 5e-3)])
    for dim, levels in (2, in_2d), (3, in_3d):
        stress, compliance, nu = LOAD[dim], np.linalg.inv(_mean_tensor(dim)), _degrees_of_freedom(dim)
        strain, q = compliance @ stress, nu - len(stress)
        covariance = (q + 1) * np.outer(strain, strain) + (q - 1) * (stress @ strain) * compliance
        covariance *= nu**2 / (q * (q - 1) ** 2 * (q - 3))
        traction = {
            side: tuple(sign * row)
            for row, sides in zip(_tensor(stress, dim), SIDES, strict=False)
            for sign, side in zip((-1, 1), sides, strict=True)
        }
        mesh = sg.box([0] * dim, [1] * dim, 1)
        problem = sg.Elasticity(mesh, _material(np.inf), traction=traction, order=1)
        _uniform(study, problem, "strain", strain / (1 - DISPERSION**2), covariance, levels)


def matrix_displacement(study: Study) -> None:
    """With infinite lengths, the boundary displacement of a uniform strain e gives the stress A·e."""
    in_2d: Degrees = study.levels([(1, None), (2, 1e-4)], [(3, 1e-5)])
    in_3d: Degrees = study.levels([(1, 5e-2)], [(2, 1e-4)])
    for dim, levels in (2, in_2d), (3, in_3d):
        strain, mean = LOAD[dim], _mean_tensor(dim)
        stress = mean @ strain
        covariance = (np.outer(stress, stress) + (strain @ stress) * mean) / _degrees_of_freedom(dim)
        mesh, displacement = sg.box([0] * dim, [1] * dim, 2), {"boundary": _stretch(strain, dim)}
        problem = sg.Elasticity(mesh, _material(np.inf), displacement=displacement, order=1)
        _uniform(study, problem, "stress", stress, covariance, levels)


def _slab(dim: int, displacement: dict[str, Any], load: Array) -> sg.Elasticity:
    """Return random layers across 0 < x < 1, loaded at x = 1, so wide that their edges do not matter."""
    across = dim - 1
    mesh = sg.box([0] + [-1e3] * across, [1] + [1e3] * across, [16] + [1] * across, shape="tensor")
    material = _material((1.0, *[np.inf] * across))
    return sg.Elasticity(mesh, material, displacement=displacement, traction={"right": tuple(load)}, order=1)


def _layered(study: Study, problem: sg.Elasticity, exact: dict[str, Array]) -> None:
    """Compare the mean displacement of the loaded face and the mean stress, where `exact` is not NaN."""
    dim = problem.mesh.dim()
    axis = np.eye(1, dim)

    def read(u: sg.Solution, statistic: str) -> Iterator[Array]:
        for name, values in exact.items():
            field, point = (u, axis) if name == "displacement" else (u.stress(), 17 / 32 * axis)
            yield getattr(field, statistic)(point)[0, np.isfinite(values)]

    means = [values[np.isfinite(values)] for values in exact.values()]
    for degree, tolerance in study.levels([(1, 5e-3)], [(2, 1e-3)]):
        u = sg.solve(problem, sg.Galerkin(3, degree))
        error, unknowns = max(map(scaled_error, read(u, "mean"), means)), chaos_unknowns(u)
        study.refine(f"Galerkin in {dim}D", f"degree {degree}", 1 / degree, unknowns, error, tolerance, 1.0)

    # What randomness adds is a few per cent, so it is drawn alone.
    x = np.linspace(0, 1, 9)
    plain = sg.solve(replace(problem, material=_mean_tensor(dim))).mean(np.outer(x, axis))[:, 0]
    added = u.mean(np.outer(x, axis))[:, 0] - plain
    study.curve(f"Galerkin in {dim}D", (x, added), (x, x * exact["displacement"][0] - plain))
    study.axes |= {"x": "x", "y": "mean u₁, less u₁ for the mean tensor", "size": "1 / degree"}

    u = sg.solve(problem, sg.MonteCarlo(400 if study.quick else 20_000, seed=1))
    misses = (np.hstack([*read(u, "mean")]) - np.hstack(means)) / np.hstack([*read(u, "standard_error")])
    label = f"sampled means in {dim}D, in standard errors"
    study.check(label, u.info["unknowns"], np.abs(misses).max(), STANDARD_ERRORS)


def matrix_bar(study: Study) -> None:
    """With only ε₁₁ free, a unit end stress gives E[u(x)] = x·ν/((ν − 2)·a₁₁) for any correlation length."""
    for dim in study.levels([2], [3]):
        nu, across = _degrees_of_freedom(dim), dim - 1
        rollers = dict.fromkeys(["bottom", "top"], (None, *[0.0] * across))
        problem = _slab(dim, {"left": 0.0} | rollers, np.eye(dim)[0])
        extension = nu / (nu - 2) / _mean_tensor(dim)[0, 0]
        _layered(study, problem, {"displacement": np.array([extension] + [np.nan] * across)})


def matrix_laminate(study: Study) -> None:
    """Layers share the stress s on their faces (components N) and the strain e in their plane (P).

    In d dimensions, with B = a_NN⁻¹·a_NP, the mean strain N is a_NN⁻¹·s·ν/(ν − d − 1) − B·e,
    and the mean stress P is Bᵀ·s + (1 − d/ν)·(a_PP − a_PN·B)·e.
    """
    for dim in study.levels([2], [3]):
        a, nu, load = _mean_tensor(dim), _degrees_of_freedom(dim), LOAD[dim]
        face = np.array([0 in axes for axes in AXES[dim]])
        plane = ~face
        inverse = np.linalg.inv(a[face][:, face])
        coupling = inverse @ a[face][:, plane]
        strain = inverse @ load[face] * nu / (nu - dim - 1) - coupling @ load[plane]
        stress = np.full(len(a), np.nan)
        schur = a[plane][:, plane] - a[plane][:, face] @ coupling
        stress[plane] = coupling.T @ load[face] + (1 - dim / nu) * schur @ load[plane]
        problem = _slab(dim, {"left": _stretch(load * plane, dim)}, load[face])
        _layered(study, problem, {"displacement": strain, "stress": stress})


def matrix_bounds(study: Study) -> None:
    """On any mesh, the mean compliance is 1 to 1/(1 − δ²) times that for the mean tensor.

    The error is the distance from the middle of that range, in half ranges, so 1 is on a bound.
    A sampled row may exceed that by four of its standard errors.
    """
    mesh, outputs = sg.box([0, 0], [1, 1], 8, shape="tensor"), {"work": sg.Compliance()}
    cantilever = sg.Elasticity(mesh, _mean_tensor(2), 0.0, {"left": 0.0}, {"right": (0.0, -1.0)}, order=1)
    voigt = sg.solve(cantilever, outputs=outputs).outputs["work"].mean
    gap = voigt * DISPERSION**2 / (1 - DISPERSION**2)
    sampling = sg.MonteCarlo(400 if study.quick else 20_000, seed=1)
    lengths = study.levels([0.15, np.inf], [0.3, 1.0])
    runs: list[tuple[str, float, sg.MonteCarlo | sg.Galerkin]] = [("sampling", x, sampling) for x in lengths]
    runs.append(("Galerkin", np.inf, sg.Galerkin(1, 3)))
    runs.append(("Galerkin", 1.0, sg.Galerkin(6, 1 if study.quick else 2)))
    dots: dict[str, list[tuple[float, float]]] = {"sampling": [], "Galerkin": []}
    for name, length, method in runs:
        u = sg.solve(replace(cantilever, material=_material(length)), method, outputs)
        work, unknowns = u.outputs["work"], chaos_unknowns(u)
        error, slack = abs(2 * (work.mean - voigt) / gap - 1), 2 * STANDARD_ERRORS * work.standard_error / gap
        study.check(f"{name}, length {length:g}", unknowns, error, 1 + slack)
        dots[name].append((1 / length, work.mean / voigt))
    study.axes |= {"x": "1 / correlation length", "y": "mean compliance / that for the mean tensor"}
    bounds = [0, 7, np.nan, 0, 7], 1 + gap / voigt * np.array([0, 0, np.nan, 1, 1])
    for name, values in dots.items():
        x, y = np.transpose(values)
        study.curve(name, (x, y), bounds)
