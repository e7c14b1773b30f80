"""What a run to a tolerance will cost with a chaos of each size.

Costs are modelled, in units of one sample, because measured times would make the result depend on the
machine. The model may be rough. A run costs about c·n + K/n with n terms, and that has a flat minimum: a c
that is wrong by a factor 2 loses 6 %.
"""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.chaos.basis import Basis

_ITERATION = 0.14  # one iteration on one term of degree 2, beside a sample with a factor or cycle of its own
_EVALUATION = 4e-4  # one term, in each sample that the chaos is compared with
_START = 1.5  # the iterations that setting up a solve and its first residual are worth
_SHARED_INVERSE = 2.5  # how much more a sample costs if it must iterate with the mean operator
_MATRICES = 2  # how much more a term of a matrix field costs


@dataclass(frozen=True)
class Prices:
    """What a term costs to solve for, and what it adds to each sample."""

    solving: float
    evaluating: float

    @classmethod
    def of(cls, basis: Basis, iterations: int, direct: bool, matrices: bool) -> "Prices":
        """The prices beside a chaos that took those iterations. `direct` is as in `BatchSolver`."""
        sides = (1 + basis.linear) / (1 if direct else _SHARED_INVERSE)
        shifts = (4 + basis.terms.degrees.mean()) / 6  # a third of the work at degree 2 grows with the degree
        iterating = _ITERATION * (max(iterations, 2) + _START) * shifts * (_MATRICES if matrices else 1)
        return cls(sides * iterating, sides * _EVALUATION)


@dataclass(frozen=True)
class Outlook:
    """The samples that the tolerance takes beside a chaos of that many `terms`, by their cause.

    Those `for_terms` fall like the terms to the power −`rate`. No chaos brings the sum below `least`.
    """

    terms: int
    for_terms: float
    for_modes: float
    least: float
    rate: float
    prices: Prices

    def sampling(self, terms: Array | int) -> Array:
        """The cost of the samples beside a chaos of so many terms."""
        # The faster a chaos converges, the higher the degree of what it leaves. That has heavy tails, whose
        # error a pilot underrates and samples never know well, so it counts the more.
        samples = self.for_modes + self.rate**2 * self.for_terms * (self.terms / terms) ** self.rate
        return np.maximum(samples, self.least) * (1 + self.prices.evaluating * terms)

    def best(self, fewest: float, most: float) -> tuple[int, float]:
        """The number of terms in that range that is cheapest to solve and to sample, and that cost."""
        terms = np.geomspace(fewest, max(fewest, most), 64)
        costs = self.prices.solving * terms + self.sampling(terms)
        return round(terms[costs.argmin()]), float(costs.min())
