"""The stress of an elastic term, as a field in a space that is discontinuous between cells."""

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.space import Space
from sgfem.fem.terms import Term
from sgfem.linalg.cellwise import Strains


def stress_space(term: Term) -> Space:
    """The richest broken space that the term's quadrature points determine."""
    space = term.space
    for order in range(space.order - space.geometry.simplex, -1, -1):
        broken = Space(space.mesh, order, term.B.shape[2], broken=True)
        values = broken.values(term.rule.reference)
        if np.linalg.matrix_rank(values) == values.shape[1]:
            break
    return broken


def _fit(term: Term, broken: Space) -> Array:
    """The matrix (k, q) of the least-squares fit, from a cell's quadrature points to its k nodes."""
    root = np.sqrt(term.rule.weights[0] / term.rule.weights[0].sum())[:, None]
    return np.linalg.pinv(root * broken.values(term.rule.reference)) * root.T


def mean_moduli(term: Term, broken: Space) -> Array:
    """The mean material in the broken space: (cells, k, s, s), or (1, 1, s, s) if it is uniform."""
    first, fit = term.zones[0].mean[:1], _fit(term, broken)
    if all(np.all(zone.mean == first) for zone in term.zones):
        return first[None]
    moduli = np.empty((len(term.B), len(fit), *first.shape[1:]))
    for zone in term.zones:
        if len(zone.mean) == 1:
            moduli[zone.patches] = zone.mean
        else:
            means = zone.mean.reshape(len(zone.patches), -1, *first.shape[1:])
            moduli[zone.patches] = np.einsum("kq,cqab->ckab", fit, means)
    return moduli


def stress_test(term: Term, broken: Space) -> Strains:
    """The S, shaped like B, for which Sᵀ·G·B·u is the stress in the broken space."""
    S, fit = np.empty((*term.B.shape[:3], broken.dofs.shape[1])), _fit(term, broken)
    for zone in term.zones:
        scaled = zone.roots(term.B.shape[1]) / np.sqrt(term.rule.weights[zone.patches, :, None, None])
        S[zone.patches] = np.einsum("cqab,kq->cqakb", scaled, fit).reshape(-1, *S.shape[1:])
    return Strains(S, broken.dofs)
