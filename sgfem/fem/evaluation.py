"""What is read from the unknowns at a point: the value, a derivative, or a stress."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fem.recovery import Nodes, grades
from sgfem.fem.space import Space


@dataclass(frozen=True, eq=False)
class Probe:
    """A view at n points: c values each, from the cell's unknowns `dofs` (n, k) with `weights` (n, c, k)."""

    cells: Array
    reference: Array
    dofs: Array
    weights: Array
    size: int

    @cached_property
    def matrix(self) -> Sparse:
        """The weights as a matrix (n·c, unknowns)."""
        n, c, k = self.weights.shape
        columns = np.broadcast_to(self.dofs[:, None], self.weights.shape).flatten()
        matrix = sp.csr_array((self.weights.flatten(), columns, np.arange(n * c + 1) * k), (n * c, self.size))
        matrix.eliminate_zeros()
        return matrix

    def __call__(self, unknowns: Array) -> Array:
        """Take unknowns (size, ...) to values (n, c, ...)."""
        return (self.matrix @ unknowns).reshape(*self.weights.shape[:2], *unknowns.shape[1:])

    def pooled(self, local: Callable[["Probe"], Array]) -> Array:
        """Return a statistic (n, c) that is known for values within one cell only."""
        return local(self)


@dataclass(frozen=True, eq=False)
class RecoveredProbe(Probe):
    """A probe whose matrix averages over the cells round the nodes. `weights` are those of one cell alone."""

    view: "View"
    shares: Sparse  # (n, cells·corners)

    def _at_corners(self) -> Iterator[tuple[Sparse, Probe]]:
        """Yield, for some points at a time, the probe at their corners after the matrix that averages it."""
        vertices, (n, _, k) = self.view.space.geometry.vertices, self.weights.shape
        for at in chunks(n, k * k * self.shares.nnz / max(n, 1)):
            shares = self.shares[at]
            cells, corners = np.divmod(shares.indices, len(vertices))
            averaging = sp.csr_array(
                (shares.data, np.arange(shares.nnz), shares.indptr), (shares.shape[0], shares.nnz)
            )
            yield averaging, self.view.in_cells(cells, vertices[corners])

    @cached_property
    def matrix(self) -> Sparse:
        components = sp.eye_array(self.weights.shape[1])
        blocks = [sp.kron(averaging, components, "csr") @ x.matrix for averaging, x in self._at_corners()]
        return sp.csr_array(sp.vstack(blocks, "csr"))

    def pooled(self, local: Callable[[Probe], Array]) -> Array:
        return np.vstack([averaging @ local(probe) for averaging, probe in self._at_corners()])


@dataclass(frozen=True, eq=False)
class Constitutive:
    """What turns a gradient into strain and stress. In conduction those are −∇u and the flux."""

    strains: Array  # (s, components, dim)
    stress_space: Space  # broken, with s components
    # The mean material in that space: (cells, k, s, s), with 1 for cells and k if it is uniform, and for s if
    # it is a scalar.
    moduli: Array
    lateral: Array | None = None  # in 2D, σ33/(σ11 + σ22) in each cell, where the material says
    random: bool = False

    @cached_property
    def grades(self) -> Array:
        return grades(self.stress_space.mesh, self.moduli, self.random)

    def lateral_in(self, cells: Array) -> Array:
        if self.lateral is None:
            raise InputError(
                "the von Mises stress in plane strain needs σ33, which an anisotropic 3×3 material "
                "does not give: use plane='stress', or a mesh in 3D"
            )
        return self.lateral[cells]


@dataclass(frozen=True, eq=False)
class View:
    """The field of a space; with `table` (values, components, dim), combinations of its derivatives."""

    space: Space
    shape: tuple[int, ...]
    table: Array | None = None
    material: Constitutive | None = None
    hooke: bool = False  # whether the mean material is applied to those combinations
    recovered: bool = False  # whether it is read at its `nodes`, as the mean over the cells round each

    @property
    def continuous(self) -> bool:
        return self.table is None and not self.space.broken

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes.of(self.space, self.material.grades if self.material and not self.continuous else None)

    @property
    def elastic(self) -> Constitutive | None:
        """The material, if it is that of a solid."""
        return self.material if self.material and self.material.strains.shape[1] > 1 else None

    def gradient(self) -> "View":
        c, dim = self.space.components, self.space.dim
        return replace(self, shape=(*self.shape, dim), table=np.eye(c * dim).reshape(-1, c, dim))

    def strain(self) -> "View":
        assert self.material
        return replace(self, shape=self.material.strains.shape[:1], table=self.material.strains)

    def stress(self, random: bool) -> "View":
        """The stress in a random material is not linear in the displacement, and has unknowns of its own."""
        assert self.material
        strain = self.strain()
        if random:
            return View(self.material.stress_space, strain.shape, material=self.material)
        return replace(strain, hooke=True)

    def at(self, points: Array) -> Probe:
        cells, reference = self.space.locator.find(points)
        if self.recovered:
            reference = self.nodes.snapped(reference)
        probe = self.in_cells(cells, reference)
        if self.continuous or not self.recovered:
            return probe
        shares = self.nodes.shares(cells, reference)
        return RecoveredProbe(cells, reference, probe.dofs, probe.weights, probe.size, self, shares)

    def in_cells(self, cells: Array, reference: Array) -> Probe:
        """The probe at one reference point (n, dim) in each of the cells."""
        space = self.space
        if self.table is None:
            weights = np.einsum("nk,ac->nakc", space.values(reference), np.eye(space.components))
        else:
            if self.hooke and space.dim == 3 and space.order > 2 and not space.geometry.affine:
                # A curved cell adds small terms of higher degree to the divergence, which λ would magnify.
                gradients = space.fitted_gradients(cells, reference)
            else:
                gradients = space.gradients(cells, reference[:, None])[:, 0]
            weights = np.einsum("nkd,acd->nakc", gradients, self.table, optimize=True)
        weights = weights.reshape(*weights.shape[:2], space.dofs.shape[1])
        if self.hooke and self.material:
            moduli = self.material.moduli
            if moduli.shape[:2] != (1, 1):
                shapes = self.material.stress_space.values(reference)
                moduli = np.einsum("nk,nkab->nab", shapes, moduli[cells])[:, None]
            weights = moduli[:, 0] * weights if moduli.shape[-1] == 1 else moduli[:, 0] @ weights
        return Probe(cells, reference, space.dofs[cells], weights, space.size)


def von_mises(stress: Array, lateral: Array | float = 0.0) -> Array:
    """The von Mises stress of stresses (..., s) in Soize's order. In 2D, σ33 is lateral·(σ11 + σ22)."""
    s = np.moveaxis(stress, -1, 0)
    normal, shear = (s[:3], s[3:]) if len(s) == 6 else ([s[0], s[1], lateral * (s[0] + s[1])], s[2:])
    differences = sum((normal[i] - normal[i - 1]) ** 2 for i in range(3))
    return np.sqrt(differences / 2 + 3 * np.square(shear).sum(axis=0))
