"""Continuous laws of chaospy, as their definitions mean them.

chaospy's own functions cannot be taken as they are. It normalises a law that is truncated on both sides
wrongly, fails on some sums and products with numbers, reports a cut-off as the end of an infinite tail, and
searches for some quantiles with numpy's global generator.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sgfem.aliases import Array, Distribution
from sgfem.chaos.scipy_laws import ScipyLaw
from sgfem.errors import InputError

_CHECKED = ndtr(np.linspace(-4.5, 4.5, 91))  # the probabilities p at which quantiles are tested
_AGREEMENT = 1e-5  # how near to p cdf(inv(p)) must be
_CURE = "check its parameters, or take the law from scipy.stats"
_WHOLE_LINE = "log_gamma", "generalized_logistic"  # unbounded below, though their cut-off may be positive
_borrowed = threading.RLock()


@contextmanager
def evaluating(distribution: Distribution) -> Iterator[None]:
    """Evaluate a law of chaospy reproducibly, and leave numpy's global generator as it was."""
    import chaospy

    with _borrowed, np.errstate(all="ignore"):
        state = np.random.get_state(legacy=False)  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            yield
        except InputError:
            raise
        except (AssertionError, AttributeError, TypeError, ValueError, chaospy.UnsupportedFeature) as error:
            raise InputError(f"chaospy cannot evaluate {distribution} ({error}): {_CURE}") from error
        finally:
            np.random.set_state(state)  # noqa: NPY002


def parameters(distribution: Distribution) -> dict[str, Any]:
    """Return the parameters as they were passed. A law's own method gives derived ones."""
    import chaospy

    return chaospy.Distribution.get_parameters(distribution, idx=None, cache={})


def _affine_parts(law: Distribution) -> tuple[Distribution, float, float]:
    """Return the x, shift and scale for which the law is shift + scale·x, with x as plain as can be."""
    import chaospy

    given = parameters(law)
    if isinstance(law, chaospy.J):
        inner, shift, scale = law[0], 0.0, 1.0
    elif isinstance(law, chaospy.Negative):
        inner, shift, scale = given["left"], 0.0, -1.0
    elif isinstance(law, chaospy.Add | chaospy.Multiply):
        inner, number = sorted([given["left"], given["right"]], key=lambda x: isinstance(x, np.ndarray))
        shift, scale = (number.item(), 1.0) if isinstance(law, chaospy.Add) else (0.0, number.item())
    elif isinstance(law, chaospy.ShiftScaleDistribution):
        inner = law.get_parameters(idx=0, cache={})["dist"]
        shift, scale = given["shift"].item(), given["scale"].item()
    else:
        return law, 0.0, 1.0
    core, inner_shift, inner_scale = _affine_parts(inner)
    return core, shift + scale * inner_shift, scale * inner_scale


class ChaospyLaw:
    """A continuous law of one variable, with the methods of a `ScipyLaw`. Use it inside `evaluating`."""

    def __init__(self, distribution: Distribution) -> None:
        from scipy.stats import truncnorm

        self._distribution = distribution
        self._core, self._shift, self._scale = _affine_parts(distribution)
        if type(self._core).__name__ == "trunc_normal":  # chaospy's loses its digits far from the mean
            a, b, mu, sigma = (parameters(self._core)[name].item() for name in ("a", "b", "mu", "sigma"))
            self._core = ScipyLaw(truncnorm((a - mu) / sigma, (b - mu) / sigma, mu, sigma))
            self._ends = np.array(self._core.cut_off())
        else:
            self._ends = np.r_[self._core.lower, self._core.upper]
        if not (self._scale and self._ends[0] < self._ends[1]):
            raise InputError(f"chaospy finds no range of values for {self}: {_CURE}")
        # A wrong normalisation leaves chaospy's probabilities an affine function of the right ones.
        truncated = "Trunc(" in str(self)
        probabilities = self._core.cdf(self._ends) if truncated else [0.0, 1.0]
        first, last = map(float, probabilities if self._scale > 0 else probabilities[::-1])
        self._first, self._mass = first, last - first
        if truncated and not np.abs(self.cdf(self.inv(_CHECKED)) - _CHECKED).max() < _AGREEMENT:
            raise InputError(f"chaospy's quantiles of {self} contradict its probabilities: {_CURE}")

    def __str__(self) -> str:
        return str(self._distribution)

    def _standard(self, values: ArrayLike) -> Array:
        return np.subtract(values, self._shift) / self._scale

    def _range(self, ends: ArrayLike) -> tuple[float, float]:
        lower, upper = np.sort(self._shift + np.multiply(self._scale, ends))
        return float(lower), float(upper)

    def inv(self, probabilities: ArrayLike) -> Array:
        own = np.clip(self._first + np.multiply(self._mass, probabilities), 0, 1)
        return self._shift + self._scale * self._core.inv(own)

    def cdf(self, values: ArrayLike) -> Array:
        return np.clip((self._core.cdf(self._standard(values)) - self._first) / self._mass, 0, 1)

    def pdf(self, values: ArrayLike) -> Array:
        return self._core.pdf(self._standard(values)) / (self._mass * self._scale)

    def mom(self, order: int) -> float:
        """Return E[y^order] by chaospy's formula. It may have none, or a wrong one."""
        return float(self._distribution.mom(order, allow_approx=False))

    def cut_off(self) -> tuple[float, float]:
        """Return the ends of the support, or chaospy's far quantiles in place of those that it cuts off."""
        return self._range(self._ends)

    @property
    def support(self) -> tuple[float, float]:
        import chaospy

        if isinstance(self._core, chaospy.Trunc):
            return self.cut_off()
        if isinstance(self._core, ScipyLaw):
            return self._range(self._core.support)
        return self._range([self._true_end(-1), self._true_end(1)])

    def _true_end(self, side: int) -> float:
        """Return an end of the core's support.

        At a true end the density is either appreciable or falls to zero; at a cut-off it is tiny and level.
        A standard law that is cut off before it reaches 0 lives on a half-line.
        """
        end = self._ends[max(side, 0)]
        spread = np.ptp(self._core.inv(self._first + self._mass * np.r_[0.2, 0.8]))
        near, far = self._core.pdf(end - side * spread * np.array([1e-10, 1e-8]))
        if np.isfinite(end) and not 0.9 * far < near < 1e-6 / spread:
            return end
        return 0.0 if side * end <= 0 and type(self._core).__name__ not in _WHOLE_LINE else side * np.inf
