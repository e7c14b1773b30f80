"""Random data as linear maps from independent variables of unit variance to the data vector."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.loads import Data, Placement
from sgfem.fem.regions import pointwise
from sgfem.fields.affine import AffineField
from sgfem.fields.covariance.kernels import Kernel, Modes
from sgfem.fields.expansions.karhunen_loeve import expansion
from sgfem.fields.gaussian import Gaussian, GaussianField, WhiteNoise
from sgfem.fields.inputs import RandomInput
from sgfem.fields.jumps import JumpLaw
from sgfem.fields.levy import LevyNoise
from sgfem.fields.lognormal import LognormalField
from sgfem.fields.sampling.roots import DenseRoot
from sgfem.fields.sampling.samplers import sampler
from sgfem.stochastic.load_covariance import lengths, load_root

# Up to these numbers of loaded unknowns and of points, the covariance of the loads is a dense matrix.
_DENSE_ROWS, _DENSE_POINTS = 9_000, 45_000


@dataclass(frozen=True, eq=False)
class Noise:
    """The data vector loads·root·ξ. Without a root, the columns of `loads` are independent as they are."""

    name: str
    loads: Any
    root: Any = None
    gaussian: bool = True  # if not, ξ has only the second moments of standard normals
    captured: float | None = None  # the share of the variance, if this is a truncated expansion

    @property
    def size(self) -> int:
        return self.loads.shape[1] if self.root is None else self.root.size

    def apply(self, xi: Array) -> Array:
        return self.loads @ (xi if self.root is None else self.root.apply(xi))

    def transpose(self, data: Array) -> Array:
        reduced = self.loads.T @ data
        return reduced if self.root is None else self.root.transpose(reduced)


@dataclass(frozen=True, eq=False, kw_only=True)
class Jumps(Noise):
    """The jumps of a Lévy noise, as loads at quadrature points, whose `exposure` is rate × weight."""

    exposure: Array
    law: JumpLaw

    @property
    def spread(self) -> Array:
        """The standard deviation of the jumps' sum at each point, by which `loads` is scaled."""
        return np.sqrt(self.exposure * self.law.moment(2))

    def draw(self, rng: np.random.Generator, columns: int) -> Array:
        """ξ with its true law, as (size, columns)."""
        sums = [np.bincount(*self.law.draw(self.exposure, rng), self.size) for _ in range(columns)]
        return ((sums - self.exposure * self.law.moment(1)) / self.spread).T


def _copies(input: RandomInput, place: Placement) -> list[Any]:
    """The loads of each independent copy of an input's field."""
    if not isinstance(input, Gaussian):
        return list(place.maps.values())
    if isinstance(input, GaussianField) and (channels := input.covariance.channels) > 1:
        return [sum(sp.kron(loads, np.eye(channels)[[c]], format="csr") for c, loads in place.maps.items())]
    mixing = input.mixing(max(place.maps) + 1)
    return [
        sum(column[c] * loads for c, loads in place.maps.items() if column[c])
        for column in mixing.T
        if column[list(place.maps)].any()
    ]


def _white(data: Data, name: str, input: WhiteNoise | LevyNoise) -> list[Noise]:
    # Higher cumulants integrate higher powers of the adjoint solution, and need a finer rule.
    law = input.jump_law if isinstance(input, LevyNoise) else None
    place = data.placement(input, None if law is None else data.degree + (2 if data.space.dim == 3 else 4))

    def intensities(noise: Any, points: Array) -> Array:
        if isinstance(noise, LevyNoise):
            return np.stack(noise.intensities(points), axis=1)
        values = checks.values_at("intensity", noise.intensity, points)
        if values.min() < 0:
            raise InputError(f"the intensity of {name} is negative at {points[values.argmin()].tolist()}")
        return np.stack([values, 0 * values], axis=1)

    variances, exposure = (
        pointwise(data.space.mesh, name, input, place.cells, place.points, intensities).T * place.weights
    )
    noises: list[Noise] = []
    for loads in _copies(input, place):
        if variances.any():
            noises.append(Noise(name, sp.csr_array(loads * np.sqrt(variances))))
        if law is not None and (active := exposure * law.moment(2) > 0).any():
            jumps = Jumps(name, None, gaussian=False, exposure=exposure[active], law=law)
            noises.append(replace(jumps, loads=sp.csr_array(loads[:, active] * jumps.spread)))
    return noises


def _resolving(data: Data, name: str, input: RandomInput, kernel: Kernel, place: Placement) -> Placement:
    """The placement with points close enough for the kernel, as far as memory allows."""
    length, dim = lengths(kernel, place.points).min(), place.rules[0].patches.dim
    for degree in range(data.degree + 2, 21, 2):
        if np.median(place.weights) < (length / 3) ** dim or len(place.weights) > 1_000_000:
            break
        place = data.placement(input, degree)
    if np.quantile(place.weights, 0.9) > length**dim:
        warn(
            f"the cells are too coarse for the correlation length {length:g} of {name}, so its effect is "
            "overstated: refine the mesh, or use WhiteNoise with the integral of the kernel as intensity"
        )
    return place


def _correlated(data: Data, name: str, input: RandomInput, kernel: Kernel) -> list[Noise]:
    def loads_of(place: Placement) -> list[Any]:
        if not isinstance(input, LognormalField):
            return _copies(input, place)
        scale = pointwise(
            data.space.mesh,
            name,
            input,
            place.cells,
            place.points,
            lambda f, x: checks.values_at("scale", f.scale, x),
        )
        return [sp.csr_array(loads * scale) for loads in _copies(input, place)]

    place, gaussian = data.placement(input, 2 * data.space.order), isinstance(input, Gaussian)
    copies = loads_of(place)
    loaded = [np.flatnonzero(np.diff(loads.indptr)) for loads in copies]
    if isinstance(kernel, Modes) or max(map(len, loaded)) > _DENSE_ROWS or len(place.weights) > _DENSE_POINTS:
        place = _resolving(data, name, input, kernel, place)
        root, weights = sampler(kernel, place.points), np.repeat(place.weights, kernel.channels)
        return [Noise(name, sp.csr_array(loads * weights), root, gaussian) for loads in loads_of(place)]
    noises: list[Noise] = []
    for index, (loads, rows) in enumerate(zip(copies, loaded, strict=True)):
        before = copies[index - 1][loaded[index - 1]]
        if (
            not index or before.shape[0] != len(rows) or (before != loads[rows]).nnz
        ):  # else the same root serves
            root = load_root(kernel, place.rules, data.space.order, loads[rows])
        picks = sp.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(loads.shape[0], len(rows))
        )
        noises.append(Noise(name, picks, root, gaussian))
    return noises


def noises_of(data: Data, input: RandomInput, modes: int | None = None) -> list[Noise]:
    """The independent parts of one random datum. With `modes`, a GaussianField keeps that many."""
    name = data.random[input][0].name
    if isinstance(input, WhiteNoise | LevyNoise):
        return _white(data, name, input)
    if isinstance(input, LognormalField):
        return _correlated(data, name, input, replace(input, scale=1.0, floor=0.0).kernel)
    if isinstance(input, AffineField):
        return _correlated(data, name, input, input.kernel)
    assert isinstance(input, GaussianField)
    if modes is None or input.covariance.channels > 1:
        return _correlated(data, name, input, input.covariance)
    place = data.placement(input)
    leading = expansion(input.covariance, place.support, modes)
    root = DenseRoot(leading.amplitudes(place.points))
    return [
        Noise(name, sp.csr_array(loads * place.weights), root, captured=leading.captured)
        for loads in _copies(input, place)
    ]
