"""Standard normal numbers in bulk, by Box and Muller's transform of the SplitMix64 generator.

Unlike numpy's generators it has no branches and no chain of states, so the compiler makes many numbers at
once. The logarithm and the sine are series for the same reason.
"""

from math import factorial

import numpy as np

from sgfem.aliases import Array
from sgfem.linalg.lanes import compiled

_ANGLE_BITS = 24  # of the 64 for a pair. The others give the radius, which so reaches 7.5
# The coefficients in x² of atanh(x)/x, sin(x)/x and cos(x), the highest first. They are right to 1e-11.
_ATANH = tuple(1 / (2 * k + 1) for k in range(7))[::-1]
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(8))[::-1]
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(9))[::-1]
_MANTISSA_BITS, _ROOT_HALF = 52, int(np.float64(0.5**0.5).view(np.int64))


def normals(rng: np.random.Generator, size: int, columns: int) -> Array:
    """Return independent standard normal numbers (size, columns)."""
    pairs = np.empty((2, (size * columns + 1) // 2))
    _fill(rng.integers(2**64, dtype=np.uint64), *pairs)
    return pairs.reshape(-1)[: size * columns].reshape(size, columns)


@compiled
def _split_mix(start: np.uint64, i: int) -> np.uint64:
    """Return the 64 random bits number i of the stream that begins at `start`."""
    x = start + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@compiled
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for k in range(len(coefficients)):
        total = total * (x * x) + coefficients[k]
    return total


@compiled
def _fill(start: np.uint64, first: Array, second: Array) -> None:
    """Turn each 64 bits of a stream into two normal numbers."""
    for i in range(len(first)):
        bits = _split_mix(start, i)
        u = (np.int64(bits >> np.uint64(_ANGLE_BITS)) + 0.5) * 2.0 ** (_ANGLE_BITS - 64)
        # u = 2^exponent·m, with m between √½ and √2.
        pattern = np.float64(u).view(np.int64)
        exponent = (pattern - _ROOT_HALF) >> _MANTISSA_BITS
        m = np.int64(pattern - (exponent << _MANTISSA_BITS)).view(np.float64)
        t = (m - 1) / (m + 1)
        radius = np.sqrt(-2 * (exponent * np.log(2.0) + 2 * t * _series(_ATANH, t)))
        half = np.pi * ((np.int64(bits & np.uint64(2**_ANGLE_BITS - 1)) + 0.5) * 2.0**-_ANGLE_BITS - 0.5)
        sine, cosine = half * _series(_SINE, half), _series(_COSINE, half)
        first[i], second[i] = radius * (cosine * cosine - sine * sine), radius * 2 * sine * cosine
