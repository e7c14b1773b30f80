"""Find the cell of each point, and the point's reference coordinates in it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.cell_types import kind_of
from sgfem.mesh.geometry import Geometry, inverse, shape_functions, shown

_BLOCK = 20_000  # points, or pairs of a point and a cell, worked on at once
_INSIDE = 1e-10  # the rounding of reference coordinates, by which a point may be beyond its cell
_WALK_STEPS = 100  # a longer walk may be going in a circle, and is left to the search
_NEWTON_STEPS = 20  # a point inside a sound cell needs far fewer
_NEWTON_TOLERANCE = 1e-8  # convergence is quadratic, so after such a step only rounding is left
_EXTRAPOLATION_STEPS = 6  # of Newton's method outside a cell, where it need not converge


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


class BoxTree:
    """A balanced binary tree of bounding boxes, searched for many points at once."""

    def __init__(self, lower: Array, upper: Array) -> None:
        depth = (len(lower) - 1).bit_length()
        # Repeating some boxes fills the tree, so that each level is a plain array.
        order = (np.arange(2**depth) * len(lower)) >> depth
        centres = ((lower + upper) / 2).T
        for level in range(depth):
            rows = order.reshape(2**level, -1)
            spread = centres[:, rows]
            keys = spread[np.ptp(spread, axis=2).argmax(axis=0), np.arange(len(rows))]
            halves = np.argpartition(keys, rows.shape[1] // 2, axis=1)
            order = np.take_along_axis(rows, halves, axis=1).ravel()
        self.leaves = order
        self.levels = [(lower[order], upper[order])]
        for _ in range(depth):
            low, high = self.levels[0]
            self.levels.insert(0, (np.minimum(low[::2], low[1::2]), np.maximum(high[::2], high[1::2])))

    def near(self, points: Array, reach: Array) -> Iterator[tuple[Array, Array]]:
        """Yield batches of (points, boxes) within each point's `reach`, which may shrink meanwhile."""
        stack = [(0, np.arange(len(points)), np.zeros(len(points), dtype=int))]
        while stack:
            level, which, boxes = stack.pop()
            lower, upper = self.levels[level]
            at = points[which]
            gaps = np.maximum(np.maximum(lower[boxes] - at, at - upper[boxes]), 0)
            close = np.einsum("ni,ni->n", gaps, gaps) <= reach[which] ** 2
            which, boxes = which[close], boxes[close]
            if level + 1 == len(self.levels):
                yield which, self.leaves[boxes]
                continue
            which, boxes = which.repeat(2), (2 * boxes[:, None] + [0, 1]).ravel()
            stack += [(level + 1, which[block], boxes[block]) for block in chunks(len(which), 1, _BLOCK)]


class Locator:
    """Point location on one mesh.

    A point walks from the nearest centroid through neighbouring cells. The few walks that end at the
    boundary are settled by trying every cell whose bounding box holds the point.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        mesh = geometry.mesh
        self._normals = mesh.refdom.normals
        self._limits = (geometry.vertices @ self._normals.T).max(axis=0)
        self._neighbours = (mesh.f2t.sum(axis=0)[mesh.t2f] - np.arange(mesh.nelements)).T  # −1 for none

        centres, jacobians = self._map(slice(None), geometry.middle[None])
        self._centres, self._inverses = centres, inverse(jacobians)
        self._centroids = KDTree(geometry.origins + centres, balanced_tree=False)
        if not geometry.affine:
            # Most cells of a second-order mesh are straight, and need no iteration.
            nodes = (geometry.offsets - centres[:, None]) @ self._inverses.mT + geometry.middle
            self._bent = np.abs(nodes - geometry.element.doflocs).max(axis=(1, 2)) > 1e-12

    def find(self, points: ArrayLike, nearest: bool = False) -> tuple[Array, Array]:
        """Return the cells (n,) and reference coordinates (n, dim) of the points.

        A point outside the mesh is an error, unless rounding or the approximation of a curved boundary
        explains it. With `nearest` it gets the closest cell, and coordinates outside the reference cell.
        """
        at = checks.as_points(points, self.geometry.dim)
        cells, reference = np.empty(len(at), dtype=np.intp), np.empty_like(at)
        # Far from a cell its map may overflow or be singular; such trials lose every comparison.
        with np.errstate(all="ignore"):
            for block in chunks(len(at), 1, _BLOCK):
                cells[block], reference[block] = self._walk(at[block])
                lost = block.start + np.flatnonzero(~self._inside(reference[block]))
                if not len(lost):
                    continue
                cells[lost], distances = self._search(at[lost], cells[lost], nearest)
                outside = ~(distances <= self._margins[cells[lost]])
                if outside.any() and not nearest:
                    raise self._outside(at, lost[outside.argmax()])
                reference[lost] = self._extrapolate(cells[lost], at[lost])
        return cells, reference

    def cells_at(self, points: Array) -> Array:
        """Return the cell of each point, or −1 for one outside the mesh."""
        cells, reference = self.find(points, nearest=True)
        return np.where(self._inside(reference), cells, -1)

    def holders(self, points: Array) -> tuple[Array, Array]:
        """Return every pair of a point's number and a cell that holds it. It is quick if most are in none."""
        pairs = [np.zeros((2, 0), int)]
        with np.errstate(all="ignore"):
            for which, cells in self._boxes.near(points, np.zeros(len(points))):
                pairs.append(np.array([which, cells])[:, self._inside(self._invert(cells, points[which]))])
        which, cells = np.hstack(pairs)
        return which, cells

    def _outside(self, points: Array, index: int) -> InputError:
        extent = " × ".join(f"[{axis.min():.10g}, {axis.max():.10g}]" for axis in self.geometry.mesh.p)
        fault = (
            f"point {index}, at {shown(points[index], 12)}, is outside the mesh, which lies within {extent}"
        )
        return InputError(f"{fault}. Check its units, and that it is not in a hole.")

    def _map(self, cells: Array | slice, reference: Array) -> tuple[Array, Array]:
        """Return positions relative to the cells' origins, and Jacobians, at one reference point in each."""
        values, gradients = shape_functions(self.geometry.element, reference)
        offsets = np.swapaxes(self.geometry.offsets[cells], 1, 2)
        return (offsets @ values[:, :, None])[:, :, 0], offsets @ gradients

    def _excess(self, reference: Array) -> Array:
        """Return how far the points are beyond each facet of the reference cell."""
        return reference @ self._normals.T - self._limits

    def _inside(self, reference: Array) -> Array:
        return self._excess(reference).max(axis=1) <= _INSIDE

    def _clamp(self, reference: Array) -> Array:
        """Move reference points into the reference cell."""
        clamped = np.clip(np.nan_to_num(reference), 0, 1)
        if self.geometry.simplex:
            clamped /= np.maximum(clamped.sum(axis=1, keepdims=True), 1)
        return clamped

    def _invert(self, cells: Array, points: Array) -> Array:
        """Return reference coordinates: exact for points in their cells, else outside the reference cell."""
        middle, targets = self.geometry.middle, points - self.geometry.origins[cells]
        reference = middle + _apply(self._inverses[cells], targets - self._centres[cells])
        if self.geometry.affine:
            return reference
        active = np.flatnonzero(self._bent[cells])
        for _ in range(_NEWTON_STEPS):
            if not len(active):
                break
            # Newton's method, linearised just within the cell, where the map is known to be regular.
            base = middle + (1 - 1e-9) * (self._clamp(reference[active]) - middle)
            positions, jacobians = self._map(cells[active], base)
            improved = base + _apply(inverse(jacobians), targets[active] - positions)
            steps = np.abs(improved - reference[active]).max(axis=1)
            reference[active] = improved
            active = active[(steps > _NEWTON_TOLERANCE) & (self._excess(improved).max(axis=1) < 10 * steps)]
        unsettled = active[self._inside(reference[active])]
        reference[unsettled] = np.nan
        return reference

    def _extrapolate(self, cells: Array, points: Array) -> Array:
        """Do as `_invert`, but follow the curved map beyond the cell for as long as that comes closer."""
        targets = points - self.geometry.origins[cells]
        trial = best = np.nan_to_num(self._invert(cells, points))
        misfit = np.full(len(cells), np.inf)
        for _ in range(0 if self.geometry.affine else _EXTRAPOLATION_STEPS):
            positions, jacobians = self._map(cells, trial)
            distances = np.linalg.norm(targets - positions, axis=1)
            best, misfit = np.where((distances < misfit)[:, None], trial, best), np.fmin(distances, misfit)
            trial = trial + _apply(inverse(jacobians), targets - positions)
        return best

    def _walk(self, points: Array) -> tuple[Array, Array]:
        """Step from cell to cell towards each point, and return the last cells and the coordinates there."""
        # The tree answers with one past the last cell if a distance overflows.
        cells = np.minimum(self._centroids.query(points, eps=0.5)[1], self._centroids.n - 1)
        reference = self._invert(cells, points)
        active = np.arange(len(points))
        for _ in range(_WALK_STEPS):
            excess = self._excess(reference[active])
            onward = self._neighbours[cells[active], excess.argmax(axis=1)]
            moving = (excess.max(axis=1) > _INSIDE) & (onward >= 0)
            active = active[moving]
            if not len(active):
                break
            cells[active] = onward[moving]
            reference[active] = self._invert(cells[active], points[active])
        return cells, reference

    def _search(self, points: Array, guesses: Array, nearest: bool) -> tuple[Array, Array]:
        """Return the closest cells and their distances; unless `nearest`, of those whose boxes hold it."""
        cells, distances = guesses.copy(), self._distances(guesses, points)
        reach = distances.copy() if nearest else np.zeros(len(points))
        for which, trials in self._boxes.near(points, reach):
            least, most = self._bounds(trials, points[which])
            np.fmin.at(reach, which, (1 + 1e-9) * most)
            hopeful = (least < distances[which]) & ((least <= reach[which]) | (not nearest))
            which, trials = which[hopeful], trials[hopeful]
            found = self._distances(trials, points[which])
            np.fmin.at(distances, which, found)
            closest = found == distances[which]
            cells[which[closest]] = trials[closest]
        return cells, distances

    def _bounds(self, cells: Array, points: Array) -> tuple[Array, Array]:
        """Bound distances cheaply: by the gap along the line from a cell's centre, and its nearest vertex."""
        targets = points - self.geometry.origins[cells]
        rays = targets - self._centres[cells]
        spokes = targets[:, None] - self.geometry.offsets[cells, : len(self.geometry.vertices)]
        gaps = _apply(spokes, rays).min(axis=1) / np.linalg.norm(rays, axis=1)
        return np.fmax(gaps - 2 * self._bulges[cells], 0), np.linalg.norm(spokes, axis=2).min(axis=1)

    def _distances(self, cells: Array, points: Array) -> Array:
        """Return the distances from the points to their cells, which are approximate for curved cells."""
        reference = self._invert(cells, points)
        distances = np.zeros(len(cells))
        rest = ~self._inside(reference)
        cells, targets = cells[rest], points[rest] - self.geometry.origins[cells[rest]]

        # The closest point of the linearised cell is the projection on one of its vertices, edges or facets.
        closest = base = self._clamp(reference[rest])
        positions, jacobians = self._map(cells, base)
        misfit = targets - positions
        least = np.linalg.norm(misfit, axis=1)
        for corner, edges in self._faces:
            trial = np.broadcast_to(corner, base.shape)
            if len(edges):
                tangents = np.swapaxes(jacobians @ edges.T, 1, 2)
                moments = _apply(tangents, misfit - _apply(jacobians, corner - base))
                along = _apply(inverse(tangents @ np.swapaxes(tangents, 1, 2)), moments)
                trial = self._clamp(corner + along @ edges)
            gaps = np.linalg.norm(misfit - _apply(jacobians, trial - base), axis=1)
            closest, least = np.where((gaps < least)[:, None], trial, closest), np.fmin(gaps, least)
        # Seen from afar, the tangent of a curved cell misleads, and one of its nodes may be closer.
        candidates = np.hstack([self._map(cells, closest)[0][:, None], self.geometry.offsets[cells]])
        distances[rest] = np.linalg.norm(targets[:, None] - candidates, axis=2).min(axis=1)
        return distances

    @cached_property
    def _faces(self) -> list[tuple[Array, Array]]:
        """A corner and spanning edges for each vertex, edge and facet of the reference cell."""
        vertices, dim = self.geometry.vertices, self.geometry.dim
        on_facet = self._excess(vertices) == 0
        faces = []
        for planes in range(1, dim + 1):
            for facets in combinations(range(on_facet.shape[1]), planes):
                corners = vertices[on_facet[:, facets].all(axis=1)]
                if len(corners):
                    faces.append((corners[0], corners[1 : 1 + dim - planes] - corners[0]))
        return faces

    @cached_property
    def _bulges(self) -> Array:
        """How far each cell's nodes are from where they would be in a first-order cell."""
        weights = kind_of(self.geometry.mesh).vertex_weights(self.geometry.element.doflocs)
        offsets = self.geometry.offsets
        return np.linalg.norm(offsets - weights @ offsets[:, : weights.shape[1]], axis=2).max(axis=1)

    @cached_property
    def _margins(self) -> Array:
        """How far outside each cell a point may be. A parabola misses an arc by far less than its bulge."""
        rounding = 8 * np.spacing(np.abs(self.geometry.origins).max(axis=1))
        return 1e-6 * self.geometry.sizes + rounding + 0.1 * self._bulges

    @cached_property
    def _boxes(self) -> BoxTree:
        origins, corners = self.geometry.origins, self.geometry.offsets[:, : len(self.geometry.vertices)]
        padding = (self._margins + 2 * self._bulges)[:, None]
        return BoxTree(origins + corners.min(axis=1) - padding, origins + corners.max(axis=1) + padding)
