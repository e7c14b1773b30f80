"""The combinations of a sampler's variables that carry most of its variance."""

from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array

SPARE = 8  # further directions in the iteration, which speed up the last of the wanted ones
_PASSES = 2  # the directions need not be sharp: any orthonormal ones give independent variables
_ROUNDING = 1e-13  # a variance below this share of the largest is no direction


def leading_directions(
    gram: Callable[[Array], Array], known: Array, count: int, passes: int = _PASSES
) -> Array:
    """Extend orthonormal columns `known` (size, ·) towards `count`, by the leading eigenvectors of `gram`.

    `gram` applies RᵀWR, for a root R and weights W. The method is subspace iteration from a fixed random
    start, at right angles to the known columns. Directions that carry no variance are left out.
    """
    size, have = known.shape
    if have >= min(count, size):
        return known
    images = np.random.default_rng(have).standard_normal((size, min(count + SPARE, size) - have))
    for _ in range(passes + 1):
        # Where the images have too low a rank, QR makes up columns, so it must see the known ones too.
        trial = np.linalg.qr(np.hstack([known, images]))[0][:, have:]
        images = gram(trial)
    values, vectors = np.linalg.eigh(trial.T @ images)
    largest = max(values[-1], np.vdot(known[:, :1], gram(known[:, :1])) if have else 0.0)
    new = trial @ vectors[:, values > _ROUNDING * largest][:, ::-1][:, : count - have]
    return np.hstack([known, new * np.sign(np.random.default_rng(0).random(size) @ new)])
