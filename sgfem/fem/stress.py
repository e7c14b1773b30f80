"""The stress or the flux of the principal term, as a field in a space that is discontinuous between cells."""

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.evaluation import Constitutive
from sgfem.fem.space import Space
from sgfem.fem.terms import Term
from sgfem.linalg.cellwise import Strains


def constitutive(term: Term, strains: Array, lateral: Array | None = None) -> Constitutive:
    """The material of a term, whose strains are given by the table `strains` (s, components, dim)."""
    broken = _stress_space(term)
    return Constitutive(strains, broken, _mean_moduli(term, broken), lateral, bool(term.random))


def _stress_space(term: Term) -> Space:
    """The richest broken space that the term's quadrature points determine."""
    space = term.space
    for order in range(space.order - space.geometry.simplex, -1, -1):
        broken = Space(space.mesh, order, term.B.shape[2], broken=True)
        values = broken.values(term.rule.reference)
        if np.linalg.matrix_rank(values) == values.shape[1]:
            break
    return broken


def fit(term: Term, broken: Space) -> Array:
    """The matrix (k, q) of the least-squares fit, from a cell's quadrature points to its k nodes."""
    root = np.sqrt(term.rule.weights[0] / term.rule.weights[0].sum())[:, None]
    return np.linalg.pinv(root * broken.values(term.rule.reference)) * root.T


def _as_matrices(values: Array, size: int) -> Array:
    """Scalars (..., 1, 1) as multiples of the identity of that size. Matrices stay as they are."""
    return values * np.eye(size) if values.shape[-1] == 1 else values


def _size(term: Term) -> int:
    """The size of the coefficient as a matrix, which is 1 if it is a scalar everywhere."""
    return 1 if term.isotropic else term.B.shape[2]


def _mean_moduli(term: Term, broken: Space) -> Array:
    """The mean material in the broken space, as `Constitutive` holds it."""
    s, to_nodes = _size(term), fit(term, broken)
    means = [_as_matrices(x.mean[:, None, None] if x.mean.ndim == 1 else x.mean, s) for x in term.zones]
    if all(np.all(mean == means[0][0]) for mean in means):
        return means[0][None, :1].copy()
    moduli = np.empty((len(term.B), len(to_nodes), s, s))
    for zone, mean in zip(term.zones, means, strict=True):
        if len(mean) > 1:
            mean = np.einsum("kq,cqab->ckab", to_nodes, mean.reshape(len(zone.patches), -1, s, s))
        moduli[zone.patches] = mean
    return moduli


def mean_roots(term: Term) -> Array:
    """The L (cells, q, s, s) for which the coefficient is Lᵀ·G·L. For a scalar, s is 1."""
    s = _size(term)
    roots = np.empty((*term.B.shape[:2], s, s))
    for zone in term.zones:
        roots[zone.patches] = _as_matrices(zone.roots(term.B.shape[1]), s)
    return roots


def stress_test(term: Term, material: Constitutive) -> Strains:
    """The S, shaped like B, for which Sᵀ·G·B·u is the stress in the broken space."""
    broken, downhill = material.stress_space, term.space.components == 1
    scaled = _as_matrices(mean_roots(term), term.B.shape[2]) / np.sqrt(term.rule.weights[..., None, None])
    S = np.einsum("cqab,kq->cqakb", -scaled if downhill else scaled, fit(term, broken))
    return Strains(np.ascontiguousarray(S.reshape(*term.B.shape[:3], -1)), broken.dofs)
