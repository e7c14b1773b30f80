"""What is kept of samples of a field, in memory that does not grow with their number."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.evaluation import Probe
from sgfem.fem.space import Space
from sgfem.linalg.lanes import LANES, as_block, compiled, load, splat, store


@compiled
def _products(neighbours: Array, nodes: int, x: Array, out: Array) -> None:
    """Set out[pair, a, b] to the inner product of two rows of x: component a at one node, b at the other."""
    components, tiles = out.shape[1], x.shape[1] // LANES
    lanes = np.empty(LANES)
    for pair in range(len(neighbours)):
        i, j = divmod(neighbours[pair], nodes)
        for a in range(components):
            for b in range(components):
                left, right = (i * components + a) * tiles, (j * components + b) * tiles
                total = splat(0.0)
                for t in range(tiles):
                    total += load(x, left + t) * load(x, right + t)
                store(lanes, 0, total)
                out[pair, a, b] = lanes.sum()


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean of the unknowns, and their centred sums of products within each cell.

    That is enough for the variance of the field and of its derivatives at any point.
    """

    count: float  # of the samples, or the sum of their weights
    mean: Array
    products: Array  # (pairs of `Space.neighbours`, components, components)

    @classmethod
    def of(cls, space: Space, samples: Array, weights: Array | None = None) -> "Moments":
        """Return the moments of samples (unknowns, count), which may have weights."""
        count = samples.shape[1] if weights is None else float(weights.sum())
        mean = samples.mean(axis=1) if weights is None else samples @ weights / count
        centred = as_block(samples - mean[:, None])
        if weights is not None:
            centred[:, : len(weights)] *= np.sqrt(weights)
        products = np.empty((len(space.neighbours), space.components, space.components))
        _products(space.neighbours, space.nodes, centred, products)
        return cls(count, mean, products)

    def merged(self, other: "Moments", space: Space) -> "Moments":
        """Return the moments of both sets of samples, by Chan's update, which never subtracts large sums."""
        count, shift = self.count + other.count, other.mean - self.mean
        left, right = (shift.reshape(space.nodes, -1)[i] for i in np.divmod(space.neighbours, space.nodes))
        between = left[:, :, None] * right[:, None] * (self.count * other.count / count)
        mean = self.mean + shift * (other.count / count)
        return Moments(count, mean, self.products + other.products + between)

    def squares(self, space: Space, probe: Probe) -> Array:
        """Return the centred sums of squares of the probe's values, as (n, c)."""
        return probe.pooled(partial(self._squares_in_cells, space))

    def _squares_in_cells(self, space: Space, probe: Probe) -> Array:
        nodes = space.cell_nodes[probe.cells].astype(np.int64)
        pairs = np.searchsorted(space.neighbours, nodes[:, :, None] * space.nodes + nodes[:, None])
        dofs = probe.weights.shape[2]
        local = np.swapaxes(self.products[pairs], 2, 3).reshape(len(nodes), dofs, dofs)
        return np.einsum("nak,nak->na", probe.weights @ local, probe.weights).clip(0)

    def variance(self, space: Space, probe: Probe) -> Array:
        """Return the unbiased variance of the probe's values, as (n, c), for samples without weights."""
        return self.squares(space, probe) / (self.count - 1)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Moments of all samples, the first few samples whole, and all samples of the `watched` unknowns."""

    moments: Moments
    kept: tuple[Array, ...]  # (unknowns, ·) each, in the order of the samples
    watched: Array
    histories: tuple[Array, ...]  # (watched, ·) each
    lane_sums: Array | None  # (unknowns, LANES), where each lane is an independent quasi-random replicate

    def merged(self, later: "Ensemble", space: Space) -> "Ensemble":
        """Return the ensemble of these samples, followed by the later ones."""
        lane_sums = None if self.lane_sums is None else self.lane_sums + later.lane_sums
        moments = self.moments.merged(later.moments, space)
        kept, histories = self.kept + later.kept, self.histories + later.histories
        return Ensemble(moments, kept, self.watched, histories, lane_sums)
