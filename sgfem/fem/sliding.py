"""Supports without friction: no motion along the normal, at each node of some facets.

Such a node gets axes of its own, u = Q·ũ, in which the condition fixes whole unknowns. Only the solvers see
ũ. Terms, loads and solutions stay Cartesian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Part, Sparse
from sgfem.fem.loads import Data
from sgfem.fem.normals import FLAT, SMOOTH, surface_normals
from sgfem.fem.space import Space, scatter

# Two conditions at a node are one if they differ by less than so many times the doubt in their normals.
_ALIKE = 3.0


@dataclass(frozen=True, eq=False)
class Sliding:
    """The conditions n·u = 0. A node has one for each smooth face that meets there."""

    space: Space
    facets: Array
    nodes: Array  # (facets, k)
    normals: Array  # (facets, k, dim): those of the face, which the facets round a node share
    doubt: Array  # (facets,): the angle between those and the facet's own, which is 0 on a plane

    @classmethod
    def on(cls, name: str, data: Data, parts: Sequence[Part]) -> Self | None:
        """The conditions of some parts of the boundary, if there are any. Call `Data.fix` first."""
        if not parts:
            return None
        space, found = data.space, [data.free_facets(f"the {name} part {part!r}", part) for part in parts]
        facets = np.unique(np.concatenate(found))
        return cls(space, facets, *surface_normals(space, facets))

    def across(self, motions: Array) -> Array:
        """The normal components (facets·k, r) of motions (unknowns, r)."""
        at_nodes = motions.reshape(self.space.nodes, self.space.dim, -1)[self.nodes]
        return np.einsum("fkd,fkdr->fkr", self.normals, at_nodes).reshape(self.nodes.size, -1)

    def frames(self, fixed: Array) -> tuple[Sparse, Array]:
        """Q, and the mask of the ũ that are fixed, given that of the Cartesian unknowns with values.

        Those keep their places and their values. The other fixed ũ are zero.
        """
        space, unit = self.space, np.eye(self.space.dim)
        nodes, owner = np.unique(self.nodes, return_inverse=True)
        given = fixed.reshape(space.nodes, -1)[nodes]
        conditions, doubt = np.zeros((len(nodes), *unit.shape)), np.zeros(len(nodes))
        np.add.at(conditions, owner, self.normals[..., None] * self.normals[..., None, :])
        conditions /= np.bincount(owner.ravel())[:, None, None]
        np.maximum.at(doubt, owner, self.doubt[:, None])

        # The given axes come first, by their negative eigenvalues. The rest are tangents and then normals.
        among_free = conditions * ~given[:, :, None] * ~given[:, None, :]
        strengths, axes = np.linalg.eigh(among_free - (given * np.arange(space.dim, 0, -1))[:, None] * unit)
        least = np.clip(_ALIKE * doubt, FLAT, SMOOTH) / 2
        normal = strengths > least[:, None] ** 2
        # A given value moves its node along the normals too, by as much as keeps it on the support.
        compliance = axes * np.divide(1, strengths, out=np.zeros(normal.shape), where=normal)[:, None]
        lifted = unit - compliance @ axes.mT @ conditions
        places = np.argsort(np.argsort(~given, axis=1, kind="stable"), axis=1)
        blocks = np.where(given[:, None], lifted, np.take_along_axis(axes, places[:, None], axis=2))

        dofs, fixed, others = space.unknowns(nodes[:, None]), fixed.copy(), np.ones(space.size)
        fixed[dofs] |= np.take_along_axis(normal, places, axis=1)
        others[dofs] = 0
        frames = sp.csr_array(scatter(blocks, dofs, dofs, (space.size,) * 2) + sp.diags_array(others))
        return frames, fixed
