"""The functions of position in data and coefficients, which may have features narrower than a cell."""

import dataclasses
from collections.abc import Collection, Iterator

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.errors import warn
from sgfem.fem.regions import by_region
from sgfem.fields.covariance.kernels import Kernel, Modes
from sgfem.fields.inputs import Channel, RandomInput, WhiteInput
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.per_cell import CellFunction, PerCell
from sgfem.fields.random_field import RandomField
from sgfem.fields.raster import Raster
from sgfem.mesh.locate import Locator
from sgfem.mesh.quadrature import Patches, Rule
from sgfem.mesh.subdivision import GLANCE, Survey

_MAGNITUDES = "young", "mu", "scale", "mean"  # the parameters that set the size of a coefficient
_MISJUDGED = 1.25  # the factor by which a rule may miss the integral of a coefficient or of its inverse


def functions_in(value: object, parameters: Collection[str] | None = None) -> Iterator[Function]:
    """The user's functions of position in a datum or coefficient, or in those of its `parameters` only."""
    members: list[object] = []
    if isinstance(value, Channel):
        members = [value.input]
    elif isinstance(value, RandomInput | Isotropic | Modes) and dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        members = [getattr(value, name) for name in names if parameters is None or name in parameters]
    elif isinstance(value, dict | tuple | list):
        members = list(value.values() if isinstance(value, dict) else value)
    elif callable(value) and not isinstance(value, Kernel | PerCell | CellFunction):
        yield value
    for member in members:
        yield from functions_in(member, parameters)


def strengths(input: RandomInput, points: Array) -> Array:
    """The mean of a random datum and the factors of its fluctuation, as the columns of (n, ·)."""
    if isinstance(input, WhiteInput):
        return np.column_stack([input.mean_at(points), *input.intensities(points)])
    assert isinstance(input, RandomField)
    gain = input.marginal(points, 1).gain
    if isinstance(input.latent, Modes):
        modes = input.latent.values(points)
        gain = gain * (modes @ np.sqrt(np.linspace(1, 2, modes.shape[1])))  # one sum, in which none cancel
    return np.column_stack([input.mean_at(points), gain])


def _misjudged(function: Function, rule: Rule, at: Array, resists: bool) -> Array | None:
    """A point near the narrow feature, if any, that a rule gets most wrong `at` some patches."""
    patches, points, weights = rule.patches.take(at), rule.points[at], rule.weights[at]

    def profile(cells: Array, points: Array) -> Array:
        values = np.asarray(function(points), float)
        if values.ndim > 1 and values.shape[-1] > 1:
            values = np.trace(values, axis1=-2, axis2=-1)
        return np.broadcast_to(values.reshape(-1, 1), (len(points), 1))

    dense = Survey.dense(profile, patches, GLANCE)
    # A coefficient that is smooth is left alone, even if its inverse is singular. One odd point is enough.
    odd = 0.1 / len(dense.t) * dense.means[0]
    rough = np.abs(dense.means - Survey.by_rule(profile, patches, 5).means)[0] > odd
    if not (rough.any() and dense.values.min() >= 0):
        return None
    seen = profile(patches.cells, points.reshape(weights.size, -1)).reshape(weights.shape)
    for power in (1, -1) if resists and dense.values.min() > 0 else (1,):
        used = np.sum(seen**power * weights, axis=1)
        true = np.where(rough, dense.values[0] ** power @ dense.weights * weights.sum(axis=1), used)
        if not true.sum() / _MISJUDGED <= used.sum() <= _MISJUDGED * true.sum():
            return points[np.abs(used - true).argmax()].mean(axis=0)
    return None


def require_covered(value: object, patches: Patches) -> None:
    """Refuse a raster that has no data under some of these cells, even between their quadrature points."""
    for raster in (x for x in functions_in(value) if isinstance(x, Raster)):
        if patches.whole_cells and len(raster.origin) == patches.dim and len(gaps := raster.gaps()):
            inside = np.isin(Locator(patches.geometry).cells_at(gaps), patches.cells)
            raster(gaps[inside])  # raises an error that names the first of them


def require_followed(name: str, coefficient: object, rule: Rule, resists: bool = True) -> None:
    """Warn of a barrier or a channel in a coefficient that is too narrow for its rule.

    Its low values matter only if it `resists` a flow, which a reaction or a Robin side does not.
    """
    mesh = rule.patches.geometry.mesh
    for cells, value in by_region(mesh, name, coefficient, rule.cells, (Isotropic, RandomInput)):
        require_covered(value, rule.patches.take(cells))
        for function in functions_in(value, _MAGNITUDES):
            if (point := _misjudged(function, rule, cells, resists)) is not None:
                warn(
                    f"{name} has a feature near ({', '.join(f'{x:.6g}' for x in point)}) that is too narrow "
                    "for the cells, so it is missed or overstated: refine the mesh, or make it a region"
                )
