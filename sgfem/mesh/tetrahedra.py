"""Lagrange's elements of order 3 and 4 on tetrahedra, which scikit-fem does not have.

A node of order p is the mean of p corners of its cell, with repeats. Cells that meet in a node name the same
vertices for it, however each of them numbers its corners.
"""

from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import Polynomial
from skfem import ElementH1
from skfem.refdom import RefTet

from sgfem.aliases import Array

_SLOPES = np.vstack([-np.ones(3), np.eye(3)])  # the gradients of the barycentric coordinates


class LagrangeTetrahedron(ElementH1):
    """The element with evenly spaced nodes: the vertices, then those on edges, on faces and inside.

    `corners` (k, order) are those that each node is the mean of.
    """

    refdom = RefTet
    order: int

    def __init__(self) -> None:
        order = self.order
        nodes = sorted(combinations_with_replacement(range(4), order), key=lambda node: len(set(node)))
        self.corners = np.array(nodes)
        self.doflocs = RefTet.p.T[self.corners].mean(axis=1)
        # Factor m is 1 where a barycentric coordinate is m/order, and 0 on the planes of nodes below that.
        self._factors = [Polynomial([1.0])]
        for m in range(order):
            self._factors.append(self._factors[-1] * Polynomial([-m, order]) / (m + 1))

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        """Return the values (n,) and the gradients (3, n) of shape function i at the points X (3, n)."""
        barycentric = [1 - X.sum(axis=0), *X]
        factors = [self._factors[m] for m in np.bincount(self.corners[i], minlength=4)]
        values = [factor(x) for factor, x in zip(factors, barycentric, strict=True)]
        partials = [
            factors[a].deriv()(barycentric[a]) * values[a - 1] * values[a - 2] * values[a - 3]
            for a in range(4)
        ]
        return np.prod(values, axis=0), _SLOPES.T @ partials


class CubicTetrahedron(LagrangeTetrahedron):
    order = 3


class QuarticTetrahedron(LagrangeTetrahedron):
    order = 4
