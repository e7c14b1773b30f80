"""What a figure shows of an input that acts in the cells: its mean, its deviation and one realisation."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import AccuracyWarning
from sgfem.fem.coefficients import is_matrix, matrix_mean
from sgfem.fem.equation import Equation
from sgfem.fem.regions import by_region
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.inputs import Channel, RandomInput, WhiteInput, generator, in_region
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.random_field import RandomField
from sgfem.mesh.parts import cells_of

_INPUTS = "conductivity", "material", "reaction", "source"


@dataclass(frozen=True, eq=False)
class InputValues:
    """One input at some points. Of a tensor, that is its first entry."""

    statistics: dict[str, Array]  # by title
    measured: Array  # (·, dim)


def _pieces(mesh: Mesh, name: str, value: object, cells: Array) -> Iterator[tuple[Array, Any]]:
    """Yield positions in `cells` with the plain value there. The regions of a source may leave gaps."""
    if not isinstance(value, dict):
        yield from by_region(mesh, name, value, cells)
        return
    for region, entry in value.items():
        if len(inside := np.flatnonzero(np.isin(cells, cells_of(mesh, region)))):
            yield from ((inside[at], x) for at, x in _pieces(mesh, name, entry, cells[inside]))


def _of_field(
    mesh: Mesh, field: RandomField, cells: Array, points: Array, size: int, rng: np.random.Generator
) -> Array:
    """Return the mean, the deviation and a realisation (3, n) of the field's marginal, or its first entry."""
    found, variances = np.full((3, len(points)), np.nan), field.latent.diagonal(points)
    parts = by_region(mesh, "the field", field, cells, (RandomInput,))
    marginals = [part.marginal(points[at], size) for at, part in parts]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # no eye sees a few per cent
        root = field.root(points)
    latent = root.apply(field.standardised(rng.standard_normal((root.size, len(marginals[0].copies)))))
    for (at, part), marginal in zip(parts, marginals, strict=True):
        found[0, at] = marginal.mean
        found[2, at] = marginal.values(latent[at, :, None].astype(float), variances[at])[:, 0, 0]
        if marginal.entries == 1:
            found[1, at] = np.sqrt(part.variance_at(points[at]).clip(0))
    return found


def _of_piece(
    problem: Equation, name: str, value: object, cells: Array, points: Array, rng: np.random.Generator
) -> Array:
    mesh, dim, plane = problem.mesh, points.shape[1], getattr(problem, "plane", "strain")
    size, certain = dim * (dim + 1) // 2 if name == "material" else dim, np.array([[1.0], [0.0], [1.0]])
    if isinstance(value, Isotropic) and value.young is not None:
        unit = replace(value, young=1.0).stiffness(points, plane)[:, 0, 0]
        return unit * _of_piece(problem, "young", value.young, cells, points, rng)
    if isinstance(value, Isotropic) or is_matrix(name, value, points):
        mean, field = matrix_mean(mesh, name, value, size, cells, points, plane)
        if field is None:
            return certain * mean[:, 0, 0]
        statistics = _of_field(mesh, field, cells, points, size, rng)
        return mean[:, 0, 0] * statistics / statistics[0]
    if isinstance(value, RandomField):
        return _of_field(mesh, value, cells, points, 1, rng)
    return certain * in_region(name, value, points)


def input_values(problem: Equation, cells: Array, points: Array, seed: int) -> Iterator[InputValues]:
    """Yield the inputs that vary, at points in the given cells. A noise has no values, and is left out."""
    rng = generator(seed)
    for name in _INPUTS:
        pieces = [*_pieces(problem.mesh, name, getattr(problem, name, 0.0), cells)]
        if not pieces or any(isinstance(x, WhiteInput | Channel) for _, x in pieces):
            continue
        if all(isinstance(x, Isotropic) and x.young is not None for _, x in pieces):
            name, pieces = "Young's modulus", [(at, x.young) for at, x in pieces]
        found = np.zeros((3, len(points)))
        for at, value in pieces:
            found[:, at] = _of_piece(problem, name, value, cells[at], points[at], rng)
        latents = [x.latent for _, x in pieces if isinstance(x, RandomField)]
        measured = np.vstack([points[:0], *(x.points for x in latents if isinstance(x, Kriged))])
        if any(isinstance(x, Isotropic) or is_matrix(name, x, points[at]) for at, x in pieces):
            name = "stiffness C₁₁" if name == "material" else f"{name} along x"
        if found[1].any():
            titles = (f"{name}: {x}" for x in ("mean", "standard deviation", "one realisation"))
            known = {title: x for title, x in zip(titles, found, strict=True) if np.isfinite(x).all()}
            yield InputValues(known, measured)
        elif np.ptp(found[0]) > 1e-9 * np.abs(found[0]).max():
            yield InputValues({name: found[0]}, measured)
