"""Random data as linear maps from independent variables of unit variance to the data vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.chunks import consecutive
from sgfem.errors import warn
from sgfem.fem.loads import Data
from sgfem.fem.regions import pointwise
from sgfem.fields.covariance.kernels import Modes
from sgfem.fields.inputs import RandomInput, WhiteInput
from sgfem.fields.jump_scores import ScoredSums
from sgfem.fields.jumps import DrawnJumps, JumpLaw
from sgfem.fields.random_field import RandomField
from sgfem.fields.sampling.roots import DenseRoot, Root
from sgfem.fields.sampling.samplers import sampler
from sgfem.stochastic.load_covariance import lengths, load_root
from sgfem.stochastic.placement import JointData, Placement, placement

# Up to these numbers of loaded unknowns and of points, the covariance of the loads is a dense matrix.
_DENSE_ROWS, _DENSE_POINTS = 9_000, 45_000
# Beyond them the field is sampled, at about this many points to a correlation length, and this many at most.
_POINTS_PER_LENGTH, _MOST_POINTS = 3, 1_000_000


@dataclass(frozen=True, eq=False)
class Noise:
    """The stacked data vector loads·root·ξ. Without a root, each column of `loads` has its variable."""

    name: str
    loads: Sparse
    root: Root | None = None
    gaussian: bool = True  # if not, ξ has only the second moments of standard normals
    captured: float | None = None  # the share of the variance, if this is a truncated expansion

    @property
    def size(self) -> int:
        return self.loads.shape[1] if self.root is None else self.root.size

    def prepare(self) -> None:
        """Make it ready to draw. Workers would each do that for themselves, and their warnings are lost."""

    def draw(self, rng: np.random.Generator, columns: int) -> Array:
        """Draw ξ, as (size, columns)."""
        return rng.standard_normal((self.size, columns))

    @property
    def normals(self) -> int:
        """The number of standard normals that `from_normals` takes."""
        return self.size

    def from_normals(self, normals: Array) -> Array:
        """The ξ (size, k) that standard normal numbers stand for."""
        return normals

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

    @cached_property
    def _stand_ins(self) -> list[tuple[Array, DrawnJumps]]:
        return list(self.law.stand_ins(self.exposure))

    def prepare(self) -> None:
        _ = self._stand_ins

    def draw(self, rng: np.random.Generator, columns: int) -> Array:
        sums = np.zeros((columns, self.size))
        for at, law in self._stand_ins:
            sums[:, at] = law.sums(self.exposure[at], columns, rng)
        return (sums / self.spread).T

    @cached_property
    def _scored(self) -> list[tuple[Array, ScoredSums]]:
        return [(at, part) for at, law in self._stand_ins for part in law.scored(self.exposure[at])]

    @property
    def normals(self) -> int:
        return sum(part.size for _, part in self._scored)

    def from_normals(self, normals: Array) -> Array:
        sums, spans = np.zeros((self.size, normals.shape[1])), consecutive([x.size for _, x in self._scored])
        for (at, part), own in zip(self._scored, spans, strict=True):
            sums[at] += part(normals[own])
        return sums / self.spread[:, None]


def _copies(input: RandomInput, place: Placement, channels: int = 1) -> list[Sparse]:
    """The loads of each independent copy of an input, whose kernel has that many channels of its own."""
    if channels > 1:
        return [sum(sp.kron(loads, np.eye(channels)[[c]], format="csr") for c, loads in place.maps.items())]
    columns = [column for column in input.mixing(max(place.maps) + 1).T if column[list(place.maps)].any()]
    return [sum(column[c] * loads for c, loads in place.maps.items() if column[c]) for column in columns]


def _white(data: Data | JointData, name: str, input: WhiteInput) -> list[Noise]:
    # Higher cumulants integrate higher powers of the adjoint solution, and need a finer rule.
    law = input.jump_law
    place = placement(data, input, None if law is None else data.degree + (2 if data.space.dim == 3 else 4))
    intensities = pointwise(
        data.space.mesh,
        name,
        input,
        place.cells,
        place.points,
        lambda x, p: np.stack(x.intensities(p), axis=1),
    )
    variances, exposure = intensities.T * place.weights
    noises: list[Noise] = []
    for loads in _copies(input, place):
        if variances.any():
            noises.append(Noise(name, sp.csr_array(loads * np.sqrt(variances))))
        if law is not None and (active := exposure * law.moment(2) > 0).any():
            scaled = sp.csr_array(loads[:, active] * np.sqrt(exposure[active] * law.moment(2)))
            noises.append(Jumps(name, scaled, gaussian=False, exposure=exposure[active], law=law))
    return noises


def _resolving(data: Data | JointData, name: str, field: RandomField, place: Placement) -> Placement:
    """The placement with points close enough for the field's kernel, as far as memory allows."""
    length, dim = lengths(field.fluctuation, place.points).min(), place.rules[0].patches.dim
    for degree in range(data.degree + 2, 21, 2):
        if (
            np.median(place.weights) < (length / _POINTS_PER_LENGTH) ** dim
            or len(place.weights) > _MOST_POINTS
        ):
            break
        place = placement(data, field, degree)
    if np.quantile(place.weights, 0.9) > length**dim:
        warn(
            f"the cells are too coarse for the correlation length {length:g} of {name}, so its effect is "
            "overstated: refine the mesh, or use WhiteNoise with the integral of the kernel as intensity"
        )
    return place


def _loads(data: Data | JointData, name: str, field: RandomField, place: Placement) -> list[Sparse]:
    """The loads of each copy, for unit masses of the field's fluctuation."""
    gain = pointwise(
        data.space.mesh, name, field, place.cells, place.points, lambda x, p: x.marginal(p, 1).gain
    )
    channels = field.latent.channels
    return [sp.csr_array(loads * np.repeat(gain, channels)) for loads in _copies(field, place, channels)]


def _correlated(data: Data | JointData, name: str, field: RandomField) -> list[Noise]:
    kernel, place = field.fluctuation, placement(data, field, 2 * data.space.order)
    copies = _loads(data, name, field, place)
    loaded = [np.flatnonzero(np.diff(loads.indptr)) for loads in copies]
    large = max(map(len, loaded)) > _DENSE_ROWS or len(place.weights) > _DENSE_POINTS
    # Measurements put kinks into a kernel, which the dense rule does not follow.
    if isinstance(kernel, Modes) or large or place.cut or kernel.measurements:
        place = _resolving(data, name, field, place)
        root, weights = sampler(kernel, place.points), np.repeat(place.weights, kernel.channels)
        copies = _loads(data, name, field, place)
        return [Noise(name, sp.csr_array(loads * weights), root, field.is_gaussian) for loads in copies]
    noises, before = [], None
    for loads, rows in zip(copies, loaded, strict=True):
        if before is None or before.shape[0] != len(rows) or (before != loads[rows]).nnz:
            before = loads[rows]  # copies that load alike, as the components of a vector do, share a root
            root = load_root(kernel, place.rules, data.space.order, before)
        picks = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (loads.shape[0], len(rows)))
        noises.append(Noise(name, picks, root, field.is_gaussian))
    return noises


def noises_of(data: Data | JointData, input: RandomInput, modes: int | None = None) -> list[Noise]:
    """The independent parts of one random datum. With `modes`, a Gaussian field keeps that many."""
    name = data.random[input][0].name
    if isinstance(input, WhiteInput):
        return _white(data, name, input)
    assert isinstance(input, RandomField)
    if modes is None or input.latent.channels > 1:
        return _correlated(data, name, input)
    place = placement(data, input)
    amplitudes, captured = input.leading_modes(
        place.support, place.points, place.weights, modes, lambda: input.root(place.points)
    )
    copies = _loads(data, name, input, place)
    return [
        Noise(name, sp.csr_array(loads * place.weights), DenseRoot(amplitudes), captured=captured)
        for loads in copies
    ]
