"""The rigid motions that the supports leave free, and what is done about them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.ambient import Ambient
from sgfem.fem.loads import Data
from sgfem.fem.operator import Operator
from sgfem.fem.sliding import Sliding
from sgfem.fem.space import Space
from sgfem.fem.terms import Term
from sgfem.mesh.prepare import pieces
from sgfem.mesh.quadrature import facet_patches

_ROUNDING = 1e-9  # a motion that a condition feels by less than this share is free of it
_COORDINATES = 1e-6  # the same for normals, which have the rounding of the coordinates in a mesh file
_IMBALANCE = 0.05  # the share of the loads that may be out of balance without a warning
_UNFELT = 1e-12  # the forces of a motion that a term does not resist, as a share of its entries
_SLIPS = 0.5  # a sliding support must resist a motion by more than this share of the doubt in its normals
_LARGE_DATUM = 4  # values are measured from a datum if that makes them this many times smaller


@dataclass(frozen=True, eq=False)
class Nullspace:
    """Motions Z (unknowns, r) that nothing holds, and W with WᵀZ = I, which measures them on the boundary."""

    motions: Array
    measures: Array


def unit_positions(space: Space) -> Array:
    """The nodes about the centre of the mesh, in units of its extent. Rigid motions are made from these."""
    centred = space.positions - space.positions.mean(axis=0)
    return centred / np.abs(centred).max()


def _resisted(term: Term, motions: Array, patches: Array) -> Array:
    """The conditions (n, r), each of order 1, that a term puts on the motions at some of its patches."""
    B, local = term.B[patches], motions[term.dofs[patches]][:, None]
    strains, sizes = B @ local, np.abs(B) @ np.abs(local)
    strains = np.where(np.abs(strains) > _ROUNDING * sizes, strains, 0.0).reshape(-1, motions.shape[1])
    strains = strains[strains.any(axis=1)]
    return strains / np.abs(strains).max(axis=1, keepdims=True)


def _free_motions(operator: Operator, data: Data, motions: Array, cells: Array) -> Array:
    """The combinations of the motions that nothing holds, in the piece of the mesh marked by `cells`."""
    own = np.zeros(data.space.size, bool)
    own[data.space.dofs[cells]] = True
    restraints = [
        _resisted(term, motions, cells[term.rule.cells]) for term in operator.terms if term.restrains
    ]
    conditions = np.vstack([motions[own & data.fixed], *restraints])
    if not len(conditions):
        return motions
    return motions @ scipy.linalg.null_space(np.linalg.qr(conditions, mode="r"), _ROUNDING)


def _slipping(sliding: Sliding, motions: Array, cells: Array) -> Array:
    """The combinations of the motions that a sliding support lets pass, in a piece of the mesh.

    The facets of a round support resist a turn about its axis a little, but no more than they are in doubt.
    """
    space, own = sliding.space, cells[sliding.space.mesh.f2t[0, sliding.facets]]
    if not (own.any() and motions.size):
        return motions
    across = sliding.across(motions)[np.repeat(own, sliding.nodes.shape[1])]
    moved = motions.reshape(space.nodes, space.dim, -1)[sliding.nodes[own]]
    doubtful = (_SLIPS * sliding.doubt[own, None, None, None] * moved).reshape(-1, motions.shape[1])
    allowed = doubtful.T @ doubtful + _COORDINATES**2 * len(across) * np.eye(motions.shape[1])
    resistances, combinations = scipy.linalg.eigh(across.T @ across, allowed)
    return motions @ combinations[:, resistances < 1]


def datum(
    operator: Operator, data: Data, motions: Array, sides: Sequence[Ambient], sliding: Sliding | None
) -> Array:
    """The motion that prescribed and ambient values mostly consist of, if it causes no forces; otherwise 0.

    Heads of 501 and 500 drive the same flow as heads of ½ and −½, but would lose three digits of it.
    """
    ambient = np.concatenate([[], *(side.mean[side.roots > 0] for side in sides)])
    values = np.append(data.values[data.fixed], ambient)

    def fitted(motions: Array) -> Array:
        # Only a scalar unknown has ambient values, and its one motion is the same everywhere.
        given = np.vstack([motions[data.fixed], np.tile(motions[0], (len(ambient), 1))])
        fit = np.linalg.lstsq(given, values)[0]
        large = np.abs(values).max() > _LARGE_DATUM * np.abs(values - given @ fit).max()
        return motions @ fit if large else np.zeros(len(motions))

    if not (values.any() and fitted(motions).any()):
        return np.zeros(data.space.size)
    if sliding:
        motions = motions[:, np.all(np.abs(sliding.across(motions)) <= _UNFELT, axis=0)]
    for term in (term for term in operator.terms if all(term is not side.term for side in sides)):
        rounding = _UNFELT * abs(term.mean).sum(axis=1)[:, None]
        motions = motions[:, np.all(np.abs(term.mean @ motions) <= rounding, axis=0)]
    return fitted(motions)


def nullspace(
    operator: Operator, data: Data, motions: Array, sliding: Sliding | None
) -> tuple[Nullspace | None, Array]:
    """What is left free of the `motions` (unknowns, r), and the unknowns to fix, as a mask.

    A body without supports is pinned at a few unknowns, and `System` takes the pins' effect out again.
    """
    space, labels = data.space, pieces(data.space.mesh)
    for label in range(labels.max() + 1):
        free = _free_motions(operator, data, motions, labels == label)
        free = _slipping(sliding, free, labels == label) if sliding else free
        if free.size and labels.max() > 0:
            near = space.geometry.origins[np.argmax(labels == label)]
            raise InputError(
                f"the mesh is in {labels.max() + 1} separate pieces, and nothing holds the one near "
                f"{near.tolist()} in place: fix a part of it, or join it to the rest"
            )
    if not free.size:
        return None, data.fixed
    if sliding or data.fixed.any():
        raise InputError(
            f"the {'sliding and fixed' if sliding else 'fixed'} parts leave {free.shape[1]} rigid motion(s) "
            "free, so nothing holds the body in place: fix more components, or another part"
        )
    if np.abs(data.loads @ free).max() > _IMBALANCE * (np.abs(data.loads) @ np.abs(free)).max():
        warn(
            "no part is fixed and the loads do not balance, so an even load on the whole boundary "
            "is added to balance them. Is a boundary condition missing?"
        )
    boundary = facet_patches(space.geometry, space.mesh.boundary_facets())
    measures = space.for_components(space.mass(boundary)) @ free
    pinned = np.zeros(space.size, bool)
    pinned[scipy.linalg.qr(free.T, mode="r", pivoting=True)[1][: free.shape[1]]] = True
    return Nullspace(free, np.linalg.solve(free.T @ measures, measures.T).T), pinned
