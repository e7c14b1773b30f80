"""A nearly incompressible solid in 3D, against Kelvin's field of a point force that acts outside it."""

from functools import partial

import numpy as np

import sgfem as sg
from sgfem.aliases import Array
from sgfem.validation.study import Study

POISSON = 0.4999
_SOURCE, _FORCE = np.array([2.1, 1.4, 1.7]), np.array([1.0, -2.0, 0.5])
_NORMALS = {
    "right": (1, 0, 0),
    "bottom": (0, -1, 0),
    "top": (0, 1, 0),
    "back": (0, 0, -1),
    "front": (0, 0, 1),
}
_RATES = {"displacement": 5, "stress": 4}
_RATE_SLACK = 0.6  # how far a measured rate may lie from the proper one, on either side


def kelvin_displacement(points: Array) -> Array:
    """Return the displacement (n, 3) in a material with the shear modulus 1."""
    r = np.linalg.norm(points - _SOURCE, axis=1, keepdims=True)
    e = (points - _SOURCE) / r
    return ((3 - 4 * POISSON) * _FORCE + e * (e @ _FORCE)[:, None]) / (16 * np.pi * (1 - POISSON) * r)


def kelvin_stress(points: Array) -> Array:
    """Return the stress (n, 3, 3). Its pressure is as large as its shear."""
    r = np.linalg.norm(points - _SOURCE, axis=1)[:, None, None]
    e = (points - _SOURCE)[:, :, None] / r
    along, mixed = _FORCE[None] @ e, e * _FORCE
    tensor = 3 * along * e * e.mT + (1 - 2 * POISSON) * (mixed + mixed.mT - along * np.eye(3))
    return -tensor / (8 * np.pi * (1 - POISSON) * r**2)


def _traction(normal: tuple[int, ...], points: Array) -> Array:
    return kelvin_stress(points) @ normal


def kelvin_cube(cells: int, order: int | None = None) -> sg.Elasticity:
    """Return the unit cube with Kelvin's displacement on one face, and his tractions on the others."""
    return sg.Elasticity(
        sg.box([0, 0, 0], [1, 1, 1], cells),
        sg.Isotropic(young=2 * (1 + POISSON), poisson=POISSON),
        displacement={"left": kelvin_displacement},
        traction={face: partial(_traction, normal) for face, normal in _NORMALS.items()},
        order=order,
    )


def kelvin_errors(solution: sg.Solution, points: Array) -> tuple[float, float]:
    """Return the relative errors of the displacement and of the stress, as root mean squares at points."""
    u, stress = kelvin_displacement(points), kelvin_stress(points)[:, [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    return (
        float(np.linalg.norm(solution.mean(points) - u) / np.linalg.norm(u)),
        float(np.linalg.norm(solution.stress().mean(points) - stress) / np.linalg.norm(stress)),
    )


def incompressible_3d(study: Study) -> None:
    """The default order is 4, so the displacement should converge at the rate 5 and the stress at 4."""
    points = np.random.default_rng(0).random((4000, 3))
    levels = study.levels([(2, None, None), (3, 1e-5, 1e-2)], [(4, None, None), (6, 3e-7, 1e-3)])
    for cells, *tolerances in levels:
        solution = sg.solve(kelvin_cube(cells))
        errors, unknowns = kelvin_errors(solution, points), solution.info["unknowns"]
        for (name, rate), error, tolerance in zip(_RATES.items(), errors, tolerances, strict=True):
            rates = rate - _RATE_SLACK, rate + _RATE_SLACK
            study.refine(name, f"{cells}³ cubes", 1 / cells, unknowns, error, tolerance, *rates)
    study.axes |= {"x": "share of the way along the cube's diagonal", "y": "stress"}
    steps, line = np.linspace(0.02, 0.98, 15), np.linspace(0, 1, 150)
    computed = solution.stress().mean(np.outer(steps, np.ones(3)))
    exact = kelvin_stress(np.outer(line, np.ones(3)))
    for name, voigt, (i, j) in (("σ11", 0, (0, 0)), ("σ22", 1, (1, 1)), ("σ12", 3, (0, 1))):
        study.curve(name, (steps, computed[:, voigt]), (line, exact[:, i, j]))
