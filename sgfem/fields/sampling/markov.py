"""The exact root of the separable exponential kernel Π_j exp(−|t_j|), at any points.

Its fields have ridges along the axes, so near points do not screen far ones, and Vecchia's root fails. But
along one axis the field is Markov: halving the sorted coordinates again and again writes it as a sum of hat
functions with independent heights. Each height is such a field on the other axes, at the points under its
hat. So a point takes about log₂(n) variables in 2D, and half the square of that in 3D.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fields.covariance.formulas import Scaled
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.sampling.roots import VecchiaRoot

_DISTINCT = 2.0**-40  # of the extent: closer coordinates are one, as those of a regular mesh should be
_BYTES = 200  # for each term of a point, while the root is built


class _Terms(NamedTuple):
    """The value at `point` has the term `weight` times the independent field number `field` there."""

    point: Array
    field: Array
    weight: Array
    depth: Array  # the halvings that led to the field


class _Line:
    """The distinct coordinates, or nodes, at which each field is needed along one axis, in ascending order.

    The node of rank r within its field, counted from 1, is drawn given those of the ranks r ± 2^t, where 2^t
    is the largest power of two in r.
    """

    def __init__(self, fields: Array, coordinates: Array, points: Array) -> None:
        values, numbers = np.unique(coordinates, return_inverse=True)
        keys, self.of_term = np.unique(fields * len(values) + numbers[points], return_inverse=True)
        _, starts, counts = np.unique(keys // len(values), return_index=True, return_counts=True)
        self.x, nodes = values[keys % len(values)], np.arange(len(keys))
        self.rank, self.count = nodes + 1 - np.repeat(starts, counts), np.repeat(counts, counts)
        self.step = self.rank & -self.rank
        self.depth = np.log2(self.count).astype(int) - np.log2(self.step).astype(int)
        self.left = np.where(self.rank > self.step, nodes - self.step, -1)
        self.right = np.where(self.rank + self.step <= self.count, nodes + self.step, -1)
        self.on_left, self.on_right, self.noise = self.bridge(self.left, nodes, self.right)

    def bridge(self, left: Array, nodes: Array, right: Array) -> tuple[Array, Array, Array]:
        """Return the weights of the nodes on two others, where −1 is none, and the deviation left."""
        s = np.where(left < 0, np.inf, self.x[nodes] - self.x[left])
        t = np.where(right < 0, np.inf, self.x[right] - self.x[nodes])
        a, b, both = -np.expm1(-2 * s), -np.expm1(-2 * t), -np.expm1(-2 * (s + t))
        return np.exp(-s) * b / both, np.exp(-t) * a / both, np.sqrt(a * b / both)

    def hats(self, terms: _Terms) -> _Terms:
        """Replace each term by one for each hat over its node. The height of a hat is a new field."""
        parts, rank = [], self.rank[self.of_term]
        for step in 2 ** np.arange(int(self.count.max()).bit_length()):
            peaks = rank - rank % (2 * step) + step
            own = np.flatnonzero((rank % (2 * step) > 0) & (peaks <= self.count[self.of_term]))
            nodes = self.of_term[own]
            hats = nodes + (peaks - rank)[own]
            after = nodes >= hats
            on_left, on_right, _ = self.bridge(
                np.where(after, hats, self.left[hats]), nodes, np.where(after, self.right[hats], hats)
            )
            weights = terms.weight[own] * self.noise[hats] * np.where(after, on_left, on_right)
            parts.append((terms.point[own], hats, weights, terms.depth[own] + self.depth[hats]))
        return _Terms(*map(np.concatenate, zip(*parts, strict=True)))


def is_markov(kernel: Kernel) -> bool:
    """Tell whether the kernel is a separable exponential."""
    if not (isinstance(kernel, Scaled) and kernel.separable):
        return False
    d = np.array([0.5, 1.0, 2.0])
    return np.allclose(kernel.profile(d), kernel.variance * np.exp(-d), rtol=1e-12, atol=0)


def markov_root(kernel: Kernel, points: Array) -> VecchiaRoot:
    """Return the root of a kernel that `is_markov`. The points are its last rows, which have no noise."""
    assert isinstance(kernel, Scaled)
    count, scaled = len(points), kernel.scaled(points - points[0])
    units = _DISTINCT * np.where(np.ptp(scaled, axis=0) > 0, np.ptp(scaled, axis=0), 1.0)
    *others, last = sorted((np.round(scaled / units) * units).T, key=lambda x: len(np.unique(x)))
    zeros = np.zeros(count, int)
    terms = _Terms(np.arange(count), zeros, np.full(count, np.sqrt(kernel.variance)), zeros)
    for coordinates in others:
        line = _Line(terms.field, coordinates, terms.point)
        size = _BYTES * np.log2(2 * line.count[line.of_term]).sum()
        checks.require_memory(size, f"sampling {kernel} at {count:,} points", "Leave out separable=True.")
        terms = line.hats(terms)

    # The nodes of the last axis are the variables, from coarse to fine. That puts each after its two ends.
    line = _Line(terms.field, last, terms.point)
    depth = line.depth.copy()
    depth[line.of_term] += terms.depth
    order = np.argsort(depth, kind="stable")
    place, size = np.argsort(order), len(order) + count
    left, right = line.left >= 0, line.right >= 0
    rows = np.r_[place[left], place[right], len(order) + terms.point]
    columns = place[np.r_[line.left[left], line.right[right], line.of_term]]
    weights = np.r_[line.on_left[left], line.on_right[right], terms.weight]
    regression = sp.eye_array(size, format="csr") - sp.csr_array((weights, (rows, columns)), (size, size))
    return VecchiaRoot(regression, np.r_[line.noise[order], zeros], np.arange(len(order), size))
