"""Cutting a long range into slices, to bound the memory of a step or to share it among threads."""

from itertools import accumulate, pairwise


def chunks(count: int, width: float, budget: int = 2**22) -> list[slice]:
    """Slices of range(count) that hold about `budget` numbers each, if one item takes `width` of them.

    There is always at least one slice, so that an empty input gives an empty result of the right shape.
    """
    step = max(1, int(budget // max(width, 1)))
    return [slice(start, min(start + step, count)) for start in range(0, max(count, 1), step)]


def spans(count: int, parts: int) -> list[slice]:
    """range(count) in up to `parts` nearly equal slices."""
    parts = max(1, min(parts, count))
    return [slice(a, b) for a, b in pairwise(count * part // parts for part in range(parts + 1))]


def consecutive(sizes: list[int]) -> list[slice]:
    """The slices of blocks with these sizes that follow one another."""
    return [slice(a, b) for a, b in pairwise([0, *accumulate(sizes)])]
