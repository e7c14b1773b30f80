"""Products of Helmholtz operators under white noise: finite-element covariances against the whole space."""

from functools import cache

import numpy as np
from skfem import Mesh

import sgfem as sg
from sgfem.aliases import Array
from sgfem.validation.error_measures import covariance_error
from sgfem.validation.meshes import Mesher, graded_box
from sgfem.validation.study import Levels, Study

WAVENUMBERS = {"one root": [2 - 1.2j], "two roots": [2 - 1.2j, 1 - 1.5j], "a double root": [2 - 1.5j] * 2}


def _compare(
    study: Study,
    points: Array,
    mesh: Mesher,
    levels: Levels,
    least_rate: float | None,
    order: int | None = None,
) -> None:
    """Compare covariances at points on a line, far enough from the walls for the damping to hide them."""
    distances, line = np.linalg.norm(points - points[0], axis=1), np.linspace(points[0], points[-1], 150)
    mesh = cache(mesh)
    study.axes |= {"x": "distance", "y": "covariance / exact variance"}
    for name, roots in WAVENUMBERS.items():
        whole = sg.analytic.HelmholtzSpace(points.shape[1], roots, sg.WhiteNoise())
        exact, series = whole.covariance(points), f"order {order}, {name}" if order else name
        for size, tolerance in levels:
            u = sg.solve(sg.Helmholtz(mesh(size), roots, sg.WhiteNoise(), {"boundary": 0.0}, order))
            computed = u.covariance(points)
            error = covariance_error(computed, exact)
            study.refine(series, f"size {size:.3g}", size, u.info["unknowns"], error, tolerance, least_rate)
        curve = whole.covariance(points[:1], line)[0].real
        dots = (distances, computed[0].real / curve[0])
        study.curve(series, dots, (np.linspace(0, distances[-1], len(line)), curve / curve[0]))


def helmholtz_1d(study: Study) -> None:
    levels = study.levels([(0.5, None), (0.25, 5e-3)], [(0.125, 5e-3), (0.0625, 5e-3)])
    points = np.linspace([-1.43], [1.57], 14)
    _compare(study, points, lambda size: sg.box([-12], [12], round(24 / size)), levels, 2.0)


def helmholtz_2d(study: Study) -> None:
    levels = study.levels([(0.8, None), (0.4, 5e-2)], [(0.2, None), (0.1, 5e-3)])
    points = np.linspace([-1.03, -0.41], [1.07, 0.47], 14)
    _compare(study, points, lambda size: sg.box([-5.6] * 2, [5.6] * 2, round(11.2 / size)), levels, 1.5)


def helmholtz_3d(study: Study) -> None:
    """For one root the error of a variance is of first order in the size of the cells at that point."""
    points = np.outer([-0.7, -0.45, 0.0, 0.8], [0.8, 0.6, 0.0])

    def mesh(size: float) -> Mesh:
        # The grading grows gentler too, or the larger cells would soon limit the smoother fields.
        return graded_box(6.0, 4, points, round(np.log2(3 / size)), spread=0.65 / np.sqrt(size))

    levels = study.levels([(3 / 8, 0.25)], [(3 / 16, None), (3 / 32, None), (3 / 64, 3e-2)])
    _compare(study, points, mesh, levels, 0.8)

    def steep(size: float) -> Mesh:
        # Cubic cells may grow much faster, so those at the points can be tiny.
        return graded_box(6.0, 4, points, round(np.log2(3 / size)), spread=1.1)

    if not study.quick:
        _compare(study, points, steep, [(3 / 512, 3e-3)], None, order=3)
