"""Points in order from coarse to fine, and compact blocks of them with their nearest predecessors."""

from typing import NamedTuple

import numpy as np

from sgfem import progress
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.linalg.lanes import compiled

_LEAF = 16  # the most points in a leaf of the tree
_AXES = 3  # points are padded to at least this many coordinates, so that loops over them are unrolled
_BIAS = 1e-5  # squared distances are stretched by up to this share, so that rounding settles no ties
_SAME = 2e-15  # of the extent: closer points differ by rounding alone, and are one
_STEP = 2**17  # points that are ordered between two looks at Ctrl-C
_LEVEL_RATIO = 2.1  # the largest ratio of the gaps within a level; 2 would meet the ties of a regular mesh
_SHAKE = 1e-3  # of its gap: how far a point is moved while blocks are cut, so that rounding settles no ties
# Points of a block's own level lie on one side of it only, where they are dense. They count as this much
# farther, or else they would crowd out the coarser points on the open side. More would lose near ones.
_CROWDING = 1.7
_MARGIN = 0.5  # of its diagonal: how far a block's neighbours must reach beyond it, or else it is halved


class _Tree(NamedTuple):
    """A k-d tree. Node 1 is the root, node k has the children 2k and 2k + 1, and half are leaves."""

    points: Array  # sorted, so that those of a node are consecutive
    bias: Array  # of each point
    ranges: Array  # (nodes, 2): the start and the stop of each node's points
    boxes: Array  # (nodes, 2, dim): their least and greatest coordinates


class Blocks(NamedTuple):
    """Points in blocks. Block b has `firsts[b + 1] − firsts[b]` members, and each point is in one block.

    Its pool is `pools[starts[b] : starts[b + 1]]`: the numbers of some points of earlier blocks, which are
    its neighbours, and then those of its members.
    """

    firsts: Array
    starts: Array
    pools: Array


class Ordering:
    """The maximin order of points (n, dim), in which each is as far as possible from all earlier ones.

    `order` holds the numbers of the distinct points, and `gaps` the distance of each from those before it,
    among the `unit_points`. Point i has the place `places[i]` in that order, as do its repetitions.
    The distinct points with the numbers `leading` come first and in that order, which should be their own.
    """

    def __init__(self, points: Array, leading: Array | None = None) -> None:
        self.points = np.ascontiguousarray(points, dtype=float)
        leaves = 1 << ((len(points) - 1) // _LEAF).bit_length()
        self.unit_points = self.points / (np.abs(self.points).max() or 1.0)  # whose squares cannot overflow
        padded = np.pad(self.unit_points, [(0, 0), (0, max(_AXES - points.shape[1], 0))])
        numbers, ranges, boxes = _split(padded, leaves)
        bias = 1 + _BIAS * np.random.default_rng(0).random(len(points))
        self._tree = _Tree(padded[numbers], bias[numbers], ranges, boxes)
        chosen, gaps, places = np.empty_like(numbers), np.empty(len(points)), np.zeros_like(numbers)
        distance, largest, count = np.full(len(points), np.inf), np.full(2 * leaves, np.inf), 0
        first = np.array([np.argmin(self._tree.bias)]) if leading is None else np.argsort(numbers)[leading]
        chosen[: len(first)], self._leading = first, len(first)
        for part in progress.each(chunks(len(points), 1, _STEP), "ordering the points"):
            count = _maximin(
                self._tree, count, len(first), part.stop, distance, largest, chosen, gaps, places
            )
        self._numbers, self._chosen, self.gaps = numbers, chosen[:count], gaps[:count]
        self.order = numbers[self._chosen]
        self.places = np.empty_like(numbers)
        self.places[numbers] = places

    def levels(self, first: int) -> list[slice]:
        """Cut the order into that many first places, and then levels within which the gaps are alike."""
        levels, falling = [slice(0, min(first, len(self.gaps)))], -self.gaps
        while (start := levels[-1].stop) < len(falling):
            run = falling[start : self._leading if start < self._leading else None]
            levels.append(slice(start, start + int(np.searchsorted(run, run[0] / _LEVEL_RATIO, "right"))))
        return levels

    def blocks(self, levels: list[slice], members: int, neighbours: list[int]) -> Blocks:
        """Cut each level into compact blocks of up to so many members, with that level's neighbours.

        The first level stays whole and in its order. In the others, blocks that follow each other are near
        each other, so that their neighbours are still in the cache.
        """
        points, rng = self._tree.points, np.random.default_rng(0)
        drawn, occupied = np.zeros(len(points), bool), np.zeros(len(self._tree.ranges), bool)
        first = self._chosen[levels[0]].astype(np.int32)
        _mark(self._tree.ranges, first, drawn, occupied)
        parts = [(np.array([len(first)]), np.array([len(first)]), first)]
        for level, count in zip(progress.each(levels[1:], "finding neighbours"), neighbours[1:], strict=True):
            own = self._chosen[level]
            shaken = points[own] + _SHAKE * self.gaps[level, None] * rng.random(points[own].shape)
            bias = self._tree.bias.copy()
            bias[own] *= _CROWDING**2
            parts.append(_cut(self._tree._replace(bias=bias), own, shaken, members, count, drawn, occupied))
        sizes, lengths, pools = map(np.concatenate, zip(*parts, strict=True))
        return Blocks(
            np.r_[0, np.cumsum(sizes)], np.r_[0, np.cumsum(lengths)], self._numbers.astype(np.int32)[pools]
        )


@compiled
def _split(points: Array, leaves: int) -> tuple[Array, Array, Array]:
    """Halve the points along the longest side, again and again. Return their order, ranges and boxes."""
    numbers, dim = np.arange(len(points)), points.shape[1]
    ranges, boxes = np.zeros((2 * leaves, 2), np.int64), np.zeros((2 * leaves, 2, dim))
    ranges[1, 1] = len(points)
    for node in range(1, 2 * leaves):
        start, stop = ranges[node, 0], ranges[node, 1]
        longest = _enclose(points, numbers[start:stop], boxes[node])
        if node < leaves:
            middle = (start + stop) // 2
            _select(points[:, longest], numbers, start, stop - 1, middle)
            ranges[2 * node, 0], ranges[2 * node, 1] = start, middle
            ranges[2 * node + 1, 0], ranges[2 * node + 1, 1] = middle, stop
    return numbers, ranges, boxes


@compiled
def _enclose(points: Array, numbers: Array, box: Array) -> int:
    """Set the box (2, dim) to the bounds of those points. Return its longest axis."""
    longest = 0
    for axis in range(points.shape[1]):
        low, high = np.inf, -np.inf
        for i in numbers:
            low, high = min(low, points[i, axis]), max(high, points[i, axis])
        box[0, axis], box[1, axis] = low, high
        if high - low > box[1, longest] - box[0, longest]:
            longest = axis
    return longest


@compiled
def _select(keys: Array, numbers: Array, first: int, last: int, middle: int) -> None:
    """Rearrange numbers[first : last + 1] so that those with the smaller keys come before `middle`."""
    while first < last:
        pivot, i, j = keys[numbers[middle]], first, last
        while i <= j:
            while keys[numbers[i]] < pivot:
                i += 1
            while keys[numbers[j]] > pivot:
                j -= 1
            if i <= j:
                numbers[i], numbers[j] = numbers[j], numbers[i]
                i, j = i + 1, j - 1
        if j < middle:
            first = i
        if middle < i:
            last = j


@compiled
def _squared_distance(points: Array, i: int, j: int) -> float:
    """Return the squared distance of points i and j."""
    total = 0.0
    for axis in range(_AXES):
        total += (points[i, axis] - points[j, axis]) ** 2
    for axis in range(_AXES, points.shape[1]):
        total += (points[i, axis] - points[j, axis]) ** 2
    return total


@compiled
def _to_box(points: Array, i: int, boxes: Array, node: int) -> float:
    """Return the squared distance of point i from the box of a node, or less if there are further axes."""
    total = 0.0
    for axis in range(_AXES):
        total += max(boxes[node, 0, axis] - points[i, axis], points[i, axis] - boxes[node, 1, axis], 0.0) ** 2
    return total


@compiled
def _maximin(
    tree: _Tree,
    count: int,
    leading: int,
    stop: int,
    distance: Array,
    largest: Array,
    chosen: Array,
    gaps: Array,
    places: Array,
) -> int:
    """Extend the `count` chosen points and their gaps towards `stop`, and return their new number.

    So many `leading` ones are already in `chosen`.
    `distance` is the squared distance of each point from the chosen ones, `places` the place of the nearest
    of those, and `largest` the largest `distance` within each node.
    """
    points, bias, ranges, boxes = tree
    leaves, queue = len(ranges) // 2, np.ones(len(ranges), np.int64)
    while count < stop and (count < leading or largest[1] > _SAME**2):
        node = 1
        while node < leaves:
            node = 2 * node + (largest[2 * node + 1] > largest[2 * node])
        new = chosen[count] if count < leading else ranges[node, 0]
        while count >= leading and distance[new] < largest[node]:
            new += 1
        chosen[count], gaps[count], places[new] = new, np.sqrt(distance[new]), count

        head, tail = 0, 1
        while head < tail:
            node = queue[head]
            head += 1
            if node >= leaves:
                farthest = 0.0
                for i in range(ranges[node, 0], ranges[node, 1]):
                    square = bias[i] * _squared_distance(points, i, new)
                    if square < distance[i]:
                        distance[i], places[i] = square, count
                    farthest = max(farthest, distance[i])
                largest[node] = farthest
            else:
                for child in range(2 * node, 2 * node + 2):
                    if _to_box(points, new, boxes, child) < largest[child]:
                        queue[tail] = child
                        tail += 1
        for k in range(tail - 1, -1, -1):
            if queue[k] < leaves:
                largest[queue[k]] = max(largest[2 * queue[k]], largest[2 * queue[k] + 1])
        count += 1
    return count


@compiled
def _mark(ranges: Array, new: Array, drawn: Array, occupied: Array) -> None:
    """Mark these points as drawn, and the nodes that hold them as occupied."""
    for i in new:
        drawn[i], occupied[1], node = True, True, 1
        while 2 * node < len(ranges):
            node = 2 * node + (i >= ranges[2 * node, 1])
            occupied[node] = True


@compiled
def _cut(
    tree: _Tree, own: Array, shaken: Array, members: int, neighbours: int, drawn: Array, occupied: Array
) -> tuple[Array, Array, Array]:
    """Halve a level until its parts are blocks. Return their sizes, those of their pools, and the pools."""
    numbers, box = np.arange(len(own)), np.empty((2, shaken.shape[1]))
    sizes, lengths, count = np.empty(len(own), np.int64), np.empty(len(own), np.int64), 0
    pools, filled = np.empty(2 * (members + neighbours), np.int32), 0
    parts = [(0, len(own))]
    while parts:
        start, stop = parts.pop()
        size, longest = stop - start, _enclose(shaken, numbers[start:stop], box)
        if size <= members:
            near, reach = _nearest_drawn(tree, box, neighbours, drawn, occupied)
            if size == 1 or reach >= _MARGIN**2 * _squared_distance(box, 0, 1):
                if filled + neighbours + members > len(pools):
                    full, pools = pools, np.empty(2 * len(pools), np.int32)
                    for k in range(filled):
                        pools[k] = full[k]
                for k in range(len(near)):
                    pools[filled + k] = near[k]
                filled += len(near) + size
                for k in range(size):
                    pools[filled - size + k] = own[numbers[start + k]]
                _mark(tree.ranges, pools[filled - size : filled], drawn, occupied)
                sizes[count], lengths[count] = size, len(near) + size
                count += 1
                continue
        # Halves of a whole number of blocks leave nearly all blocks full.
        middle = start + (size // 2 if size <= members else (size + members - 1) // members // 2 * members)
        _select(shaken[:, longest], numbers, start, stop - 1, middle)
        parts.append((middle, stop))
        parts.append((start, middle))
    return sizes[:count], lengths[:count], pools[:filled]


@compiled
def _nearest_drawn(tree: _Tree, box: Array, count: int, drawn: Array, occupied: Array) -> tuple[Array, float]:
    """Return up to `count` drawn points that are nearest to the box, and the squared distance of the last."""
    points, bias, ranges, boxes = tree
    leaves = len(ranges) // 2
    # Candidates within the bound pile up unsorted, and are thinned out now and then, which lowers it.
    found, squares = np.empty(2 * count + _LEAF, np.int64), np.empty(2 * count + _LEAF)
    filled, bound = 0, np.inf
    stack, reach, top = np.ones(64, np.int64), np.zeros(64), 1  # nodes to visit, and their squared distances
    while top:
        top -= 1
        node = stack[top]
        if not occupied[node] or reach[top] >= bound:
            continue
        if node < leaves:
            left = right = 0.0
            for axis in range(_AXES):
                low, high = box[0, axis], box[1, axis]
                left += max(boxes[2 * node, 0, axis] - high, low - boxes[2 * node, 1, axis], 0.0) ** 2
                right += (
                    max(boxes[2 * node + 1, 0, axis] - high, low - boxes[2 * node + 1, 1, axis], 0.0) ** 2
                )
            stack[top], reach[top] = 2 * node + (left <= right), max(left, right)
            stack[top + 1], reach[top + 1] = stack[top] ^ 1, min(left, right)
            top += 2
            continue
        for j in range(ranges[node, 0], ranges[node, 1]):
            if not drawn[j]:
                continue
            square = 0.0
            for axis in range(points.shape[1]):
                square += (
                    bias[j] * max(box[0, axis] - points[j, axis], points[j, axis] - box[1, axis], 0.0) ** 2
                )
            found[filled], squares[filled] = j, square
            filled += square < bound
        if filled >= 2 * count:
            filled, bound = count, _keep_nearest(found, squares, filled, count)
    if filled < count:
        return found[:filled], np.inf
    return found[:count], _keep_nearest(found, squares, filled, count)


@compiled
def _keep_nearest(found: Array, squares: Array, filled: int, count: int) -> float:
    """Move the `count` nearest of the first `filled` candidates to the front. Return their largest square."""
    numbers = np.arange(filled)
    _select(squares, numbers, 0, filled - 1, count - 1)
    old_found, old_squares = found.copy(), squares.copy()
    for k in range(count):
        found[k], squares[k] = old_found[numbers[k]], old_squares[numbers[k]]
    return float(squares[count - 1])
