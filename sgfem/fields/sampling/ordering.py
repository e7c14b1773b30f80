"""Points in order from coarse to fine, and the nearest predecessors of each."""

from typing import NamedTuple

import numpy as np

from sgfem.aliases import Array
from sgfem.linalg.lanes import compiled

_LEAF = 16  # the most points in a leaf of the tree
_AXES = 3  # points are padded to at least this many coordinates, so that loops over them are unrolled
_BIAS = 1e-5  # squared distances are stretched by up to this share, so that rounding settles no ties


class _Tree(NamedTuple):
    """A k-d tree. Node 1 is the root, node k has the children 2k and 2k + 1, and half are leaves."""

    points: Array  # sorted, so that those of a node are consecutive
    bias: Array  # of each point
    ranges: Array  # (nodes, 2): the start and the stop of each node's points
    boxes: Array  # (nodes, 2, dim): their least and greatest coordinates


class Ordering:
    """The maximin order of points (n, dim), in which each is as far as possible from all earlier ones.

    `order` holds the numbers of the distinct points, and `gaps` the distance of each from those before it,
    among the `unit_points`. Point i has the place `places[i]` in that order, as do its repetitions.
    """

    def __init__(self, points: Array) -> None:
        self.points = np.ascontiguousarray(points, dtype=float)
        leaves = 1 << ((len(points) - 1) // _LEAF).bit_length()
        self.unit_points = self.points / (np.abs(self.points).max() or 1.0)  # whose squares cannot overflow
        padded = np.pad(self.unit_points, [(0, 0), (0, max(_AXES - points.shape[1], 0))])
        numbers, ranges, boxes = _split(padded, leaves)
        bias = 1 + _BIAS * np.random.default_rng(0).random(len(points))
        self._tree = _Tree(padded[numbers], bias[numbers], ranges, boxes)
        self._chosen, self.gaps, self._places = _maximin(self._tree)
        self.order = numbers[self._chosen]
        self.places = np.empty_like(numbers)
        self.places[numbers] = self._places

    def predecessors(self, counts: Array) -> tuple[Array, Array]:
        """Return the places of the `counts[i]` nearest predecessors of each place i, the nearest first.

        They come as the starts of the lists and their concatenation. The first places have too few.
        """
        starts = np.r_[0, np.cumsum(np.minimum(counts, np.arange(len(counts))))]
        ranks = np.full(len(self.points), len(counts))  # a repetition is nobody's predecessor
        ranks[self._chosen] = np.arange(len(counts))
        return starts, _nearest_earlier(self._tree, ranks, starts)


@compiled
def _split(points: Array, leaves: int) -> tuple[Array, Array, Array]:
    """Halve the points along the longest side, again and again. Return their order, ranges and boxes."""
    numbers, dim = np.arange(len(points)), points.shape[1]
    ranges, boxes = np.zeros((2 * leaves, 2), np.int64), np.zeros((2 * leaves, 2, dim))
    ranges[1, 1] = len(points)
    for node in range(1, 2 * leaves):
        start, stop = ranges[node, 0], ranges[node, 1]
        longest = 0
        for axis in range(dim):
            low, high = np.inf, -np.inf
            for i in range(start, stop):
                low, high = min(low, points[numbers[i], axis]), max(high, points[numbers[i], axis])
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
            if high - low > boxes[node, 1, longest] - boxes[node, 0, longest]:
                longest = axis
        if node < leaves:
            middle = (start + stop) // 2
            _select(points[:, longest], numbers, start, stop - 1, middle)
            ranges[2 * node, 0], ranges[2 * node, 1] = start, middle
            ranges[2 * node + 1, 0], ranges[2 * node + 1, 1] = middle, stop
    return numbers, ranges, boxes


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
def _maximin(tree: _Tree) -> tuple[Array, Array, Array]:
    """Return the distinct points in maximin order, their gaps, and the place of every point."""
    points, bias, ranges, boxes = tree
    leaves = len(ranges) // 2
    chosen, gaps, places = np.empty(len(bias), np.int64), np.empty(len(bias)), np.zeros(len(bias), np.int64)
    # The squared distance from the chosen points: of each point, and the largest within each node.
    distance, largest = np.full(len(bias), np.inf), np.full(2 * leaves, np.inf)
    queue = np.ones(2 * leaves, np.int64)
    new, count = np.argmin(bias), 0
    while largest[1] > 0 and count < len(bias):
        chosen[count], gaps[count] = new, np.sqrt(distance[new])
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

        node = 1
        while node < leaves:
            node = 2 * node + (largest[2 * node + 1] > largest[2 * node])
        new = ranges[node, 0]
        while distance[new] < largest[node]:
            new += 1
    return chosen[:count], gaps[:count], places


@compiled
def _nearest_earlier(tree: _Tree, ranks: Array, starts: Array) -> Array:
    """Return the ranks of the nearest points of lower rank, for rank r from `starts[r]` on."""
    points, bias, ranges, boxes = tree
    leaves, distinct = len(ranges) // 2, len(starts) - 1
    earliest = np.full(2 * leaves, distinct)  # the lowest rank in each node
    for node in range(2 * leaves - 1, 0, -1):
        if node < leaves:
            earliest[node] = min(earliest[2 * node], earliest[2 * node + 1])
        else:
            for j in range(ranges[node, 0], ranges[node, 1]):
                earliest[node] = min(earliest[node], ranks[j])

    found, squares = np.zeros(starts[-1], np.int32), np.empty(distinct)
    leaf_squares, leaf_ranks = np.empty(_LEAF), np.empty(_LEAF, np.int32)
    stack, reach = np.empty(64, np.int64), np.empty(64)  # nodes to visit, and their squared distances
    for i in range(len(points)):
        rank = ranks[i]
        if rank == 0 or rank == distinct:
            continue
        nearest = found[starts[rank] : starts[rank + 1]]
        last = len(nearest) - 1
        squares[: last + 1] = np.inf
        stack[0], reach[0], top = 1, 0.0, 1
        while top:
            top -= 1
            node = stack[top]
            if earliest[node] >= rank or reach[top] >= squares[last]:
                continue
            if node < leaves:
                left, right = _to_box(points, i, boxes, 2 * node), _to_box(points, i, boxes, 2 * node + 1)
                stack[top], reach[top] = 2 * node + (left <= right), max(left, right)
                stack[top + 1], reach[top + 1] = stack[top] ^ 1, min(left, right)
                top += 2
                continue
            # First a pass without branches, since most points of a leaf are too late or too far.
            passed, worst = 0, squares[last]
            for j in range(np.uint64(ranges[node, 0]), np.uint64(ranges[node, 1])):
                square = bias[j] * _squared_distance(points, np.uint64(i), j)
                leaf_squares[passed], leaf_ranks[passed] = square, ranks[j]
                passed += (ranks[j] < rank) & (square < worst)
            for j in range(passed):
                square, k, one = leaf_squares[j], np.uint64(last), np.uint64(1)
                if square < squares[k]:
                    while k and squares[k - one] > square:
                        squares[k], nearest[k] = squares[k - one], nearest[k - one]
                        k -= one
                    squares[k], nearest[k] = square, leaf_ranks[j]
    return found
