"""Orthonormal polynomials of one random variable y, in its standardised form z = (y − mean)/std.

Monomials of y cancel when its spread is small against its mean; polynomials of z, evaluated by their
recurrence, do not. The distributions come from scipy.stats or chaospy, which is imported only for its own
and for exports.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import eigh_tridiagonal

from sgfem import checks
from sgfem.aliases import Array, Distribution
from sgfem.chaos.chaospy_laws import ChaospyLaw, evaluating, parameters
from sgfem.chaos.scipy_laws import ScipyLaw, is_scipy_law
from sgfem.errors import InputError

_CLOSED_FORM_DEGREE = 1000  # the highest degree of a family whose recurrence is a formula
_NUMERICAL_DEGREE = 40  # the highest degree that is tried for a tabulated family
_GRAM_TOLERANCE = 1e-6  # the departure from orthonormality up to which a degree counts as reliable
_LAST_SCORE = 37  # beyond it the normal tail probability underflows
# Normal scores at which a quantile function is tabulated. Beyond them, 1 − probability has too few digits.
_SCORES = np.linspace(-7.0, 7.0, 2**14 + 1)


@dataclass(frozen=True, eq=False)
class Family:
    """The polynomials ψ_n(z) with E[ψ_m ψ_n] = δ_mn. `mean`, `std`, `lower` and `upper` are those of y.

    `kind` is "normal", "beta" or "gamma", whose shape parameters are `shape`, or "table": the law whose
    `quantiles` of z are given at equally spaced normal scores, and whose recurrence is `a`, `b`.
    """

    kind: str
    mean: float = 0.0
    std: float = 1.0
    lower: float = -np.inf
    upper: float = np.inf
    shape: tuple[float, ...] = ()
    max_degree: int = _CLOSED_FORM_DEGREE
    quantiles: Array | None = field(default=None, repr=False)
    a: Array | None = field(default=None, repr=False)
    b: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checks.one_of("the kind of a polynomial family", self.kind, ["normal", "beta", "gamma", "table"])

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        """Return a and b, each (degree + 1,), of the three-term recurrence.

        It is z·ψ_n = b[n+1]·ψ_(n+1) + a[n]·ψ_n + b[n]·ψ_(n−1), with b[0] = 0.
        """
        if checks.count("degree", degree, least=0) > self.max_degree:
            raise InputError(
                f"the polynomials of this distribution are reliable up to degree {self.max_degree}, "
                f"and degree {degree} is needed. Lower the degree, or use sampling."
            )
        n = np.arange(degree + 1.0)
        if self.a is not None and self.b is not None:
            return self.a[: degree + 1].copy(), self.b[: degree + 1].copy()
        if self.kind == "beta":
            return _jacobi(n, *self.shape)
        if self.kind == "gamma":
            (k,) = self.shape
            return 2 * n / np.sqrt(k), np.sqrt(n * (n - 1 + k) / k).clip(0)
        return np.zeros_like(n), np.sqrt(n)

    def values(self, z: ArrayLike, degree: int) -> Array:
        """Evaluate ψ_0 to ψ_degree, as (degree + 1, *z.shape)."""
        return polynomials(np.asarray(z, dtype=float), *self.recurrence(degree))

    def gauss(self, n: int) -> tuple[Array, Array]:
        """Return the n nodes in z, and weights of sum 1, that are exact up to degree 2n − 1."""
        a, b = self.recurrence(checks.count("n", n) - 1)
        z = eigh_tridiagonal(a, b[1:], eigvals_only=True)
        if not a.any():
            z = (z - z[::-1]) / 2  # exact symmetry, so that rules of odd size share the node 0
        # Unlike squared eigenvectors, Christoffel's formula keeps the relative accuracy of tiny weights.
        with np.errstate(over="ignore", invalid="ignore"):
            return z, np.nan_to_num(1 / np.square(polynomials(z, a, b)).sum(axis=0))

    @property
    def cut_off(self) -> float:
        """The probability beyond the ends of a table, which `from_normal` never gives."""
        return 0.0 if self.quantiles is None else 2 * float(special.ndtr(_SCORES[0]))

    def from_normal(self, g: ArrayLike) -> Array:
        """Turn standard normal draws into draws of z, by the increasing map that does so."""
        g = np.asarray(g, dtype=float)
        if self.quantiles is not None:
            return np.interp(g, _SCORES, self.quantiles)
        if self.kind == "normal":
            return g
        if self.shape == (1.0, 1.0):
            return np.sqrt(3) * special.erf(g / np.sqrt(2))
        # Each half goes through its own tail probability, which does not round to 1.
        below = special.betaincinv if self.kind == "beta" else special.gammaincinv
        above = special.betainccinv if self.kind == "beta" else special.gammainccinv
        tail = np.asarray(special.ndtr(-np.abs(g).clip(max=_LAST_SCORE)))
        x, low = np.empty_like(g), g < 0
        x[low] = below(*self.shape, tail[low])
        x[~low] = above(*self.shape, tail[~low])
        if self.kind == "beta":  # scipy gives up far out, where the quantile has reached its end
            x = np.where(np.isnan(x) & (np.abs(g) > 8), g > 0, x)
        mean, std = _standard_moments(self.kind, self.shape)
        return (x - mean) / std

    def standardised(self) -> Distribution:
        """The chaospy distribution of z."""
        import chaospy

        lower, upper = (np.array([self.lower, self.upper]) - self.mean) / self.std
        if self.kind == "normal":
            return chaospy.Normal(0.0, 1.0)
        if self.kind == "gamma":
            return chaospy.Gamma(self.shape[0], 1 / np.sqrt(self.shape[0]), lower)
        if self.shape == (1.0, 1.0):
            return chaospy.Uniform(lower, upper)
        if self.quantiles is not None:
            lower, upper = self.quantiles[[0, -1]]

        # chaospy's own Beta has a wrong recurrence where the shapes add up to 2, so it gets ours.
        def recurrence(n: Array) -> tuple[Array, Array]:
            a, b = self.recurrence(int(np.max(n)))
            return a[n], np.where(n > 0, np.square(b[n]), 1.0)

        def moment(power: Array) -> float:
            z, weights = self.gauss(int(np.max(power)) // 2 + 1)
            return float(weights @ z ** int(np.max(power)))

        def density(z: Array) -> Array:
            step = 1e-6  # of a central difference
            return (self._probability(z + step) - self._probability(z - step)) / (2 * step)

        return chaospy.UserDistribution(
            cdf=lambda z: self._probability(z),
            pdf=density,
            ppf=lambda u: self.from_normal(special.ndtri(u)),
            lower=lambda: lower,
            upper=lambda: upper,
            mom=moment,
            ttr=recurrence,
        )

    def _probability(self, z: Array) -> Array:
        """The distribution function of a beta or tabulated z."""
        if self.quantiles is not None:
            return special.ndtr(np.interp(z, self.quantiles, _SCORES))
        mean, std = _standard_moments(self.kind, self.shape)
        return special.betainc(*self.shape, np.clip(mean + std * z, 0, 1))


HERMITE = Family("normal")


def polynomials(z: Array, a: Array, b: Array, weight: Array | float = 1.0) -> Array:
    """Evaluate weight·ψ_n for the recurrence a, b. Taking the weight in from the start avoids overflow."""
    psi = np.full((len(a), *z.shape), weight)
    for n in range(len(a) - 1):
        psi[n + 1] = ((z - a[n]) * psi[n] - b[n] * psi[max(n - 1, 0)]) / b[n + 1]
    return psi


def _standard_moments(kind: str, shape: tuple[float, ...]) -> tuple[float, float]:
    """Mean and standard deviation of the beta law on [0, 1], or of the gamma law of scale 1."""
    if kind == "gamma":
        return shape[0], float(np.sqrt(shape[0]))
    p, q = shape
    return p / (p + q), float(np.sqrt(p * q / (p + q + 1)) / (p + q))


def _jacobi(n: Array, p: float, q: float) -> tuple[Array, Array]:
    """The recurrence of Beta(p, q). Its first entries, 0/0 for p + q = 1 or 2, follow from standardising."""
    mean, std = _standard_moments("beta", (p, q))
    a, b = np.zeros_like(n), np.minimum(n, 1.0)
    s = 2 * n + p + q - 2
    a[1:] = (0.5 + (p - q) * (p + q - 2) / (2 * s[1:] * (s[1:] + 2)) - mean) / std if p != q else 0.0
    n, s = n[2:], s[2:]
    b[2:] = np.sqrt(n * (n + p - 1) * (n + q - 1) * (n + p + q - 2) / (s * s - 1)) / (s * std)
    return a, b


def family_of(distribution: Distribution) -> Family:
    """The family of a continuous distribution of one variable, from chaospy or frozen from scipy.stats."""
    if is_scipy_law(distribution):
        return _scipy_family(ScipyLaw(distribution))
    import chaospy

    if not isinstance(distribution, chaospy.Distribution) or len(distribution) != 1:
        raise InputError(
            "a scipy.stats or chaospy distribution of one variable is needed, such as "
            "scipy.stats.uniform(-1, 2) or chaospy.Uniform(-1, 1), "
            f"not {distribution!r:.80}"
        )
    if distribution.stochastic_dependent:
        raise InputError(f"{distribution} depends on another random variable: give it fixed parameters")
    if distribution.interpret_as_integer:
        raise InputError(f"{distribution} is discrete: polynomial chaos here needs a continuous distribution")
    if isinstance(distribution, chaospy.J):
        return family_of(distribution[0])
    with evaluating(distribution):
        return _closed_form(distribution) or _tabulated(ChaospyLaw(distribution))


def _scipy_family(law: ScipyLaw) -> Family:
    """Return the family of a law of scipy.stats, in closed form if it is a normal, gamma or beta law."""
    if law.is_discrete:
        raise InputError(f"{law} is discrete: polynomial chaos here needs a continuous distribution")
    mean, std, (lower, upper) = law.mean, law.std, law.support
    if not np.isfinite(std):
        raise InputError(f"{law} has no finite variance: truncate it, or take a law with lighter tails")
    match law.name, law.shapes:
        case "norm", _:
            return Family("normal", mean, std)
        case "uniform", _:
            return Family("beta", mean, std, lower, upper, (1.0, 1.0))
        case "beta", shapes:
            return Family("beta", mean, std, lower, upper, shapes)
        case "gamma" | "expon" | "erlang" | "chi2", _:
            return Family("gamma", mean, std, lower, upper, (((mean - lower) / std) ** 2,))
    quantiles = checks.finite(f"the quantiles of {law}", law.at_scores(_SCORES))
    return _from_quantiles(law, quantiles)


def _closed_form(distribution: Distribution) -> Family | None:
    """Return the family of a normal, gamma or beta law, and None for any other."""
    import chaospy

    def parameter(name: str, check: Callable[[str, object], float], of: Distribution = distribution) -> float:
        return check(f"the parameter {name} of {distribution}", np.squeeze(parameters(of)[name]))

    if isinstance(distribution, chaospy.Normal):
        return Family("normal", parameter("shift", checks.number), parameter("scale", checks.positive))
    if isinstance(distribution, chaospy.Gamma | chaospy.Exponential):
        kind, names, upper = "gamma", ["a"], np.inf
        lower, width = parameter("shift", checks.number), parameter("scale", checks.positive)
    elif isinstance(distribution, chaospy.Uniform | chaospy.Beta):
        kind, names = "beta", ["a", "b"]
        lower, upper = parameter("lower", checks.number), parameter("upper", checks.number)
        width = checks.positive(f"upper − lower of {distribution}", upper - lower)
    else:
        return None
    unscaled = distribution.get_parameters(idx=0, cache={})["dist"]  # it holds the shape parameters
    uniform = isinstance(distribution, chaospy.Uniform)
    shape = tuple(1.0 if uniform else parameter(name, checks.positive, unscaled) for name in names)
    mean, std = _standard_moments(kind, shape)
    return Family(kind, lower + width * mean, width * std, lower, upper, shape)


def _tabulated(law: ChaospyLaw) -> Family:
    """Return the family of any other chaospy law."""
    probabilities = 1 - (1 - special.ndtr(_SCORES))  # rounded alike in both tails, which a minus sign swaps
    y = checks.finite(f"the quantiles of {law}", law.inv(probabilities))
    # The quantiles of rounded probabilities belong to slightly different scores.
    return _from_quantiles(law, np.interp(_SCORES, special.ndtri(probabilities), y))


def _from_quantiles(distribution: ScipyLaw | ChaospyLaw, y: Array) -> Family:
    """Build a family from quantiles at the scores: the even ones give the recurrence, the odd check it."""
    y, density = np.maximum.accumulate(y), np.exp(-0.5 * _SCORES**2)
    density[[0, -1]] /= 2
    weights, odd_weights = density[::2] / density[::2].sum(), density[1::2] / density[1::2].sum()
    mean = float(weights @ y[::2])
    std = checks.positive(f"the spread of {distribution}", np.sqrt(weights @ (y[::2] - mean) ** 2))
    z = (y - mean) / std
    if (weights * z[::2] ** 2)[np.abs(_SCORES[::2]) > 6].sum() > 1e-3:
        cure = "truncate it, as chaospy.Trunc does"
        raise InputError(f"the tails of {distribution} are too heavy for its variance to be computed: {cure}")

    a, b = _stieltjes(z[::2], weights)
    check = polynomials(z[1::2], a, b)
    defects = np.abs(np.tril((check * odd_weights) @ check.T) - np.eye(len(a))).max(axis=1)
    size = int(np.cumprod(defects < _GRAM_TOLERANCE).sum())
    if size < 2:
        raise InputError(f"no reliable polynomials were found for {distribution}: is it continuous?")
    return Family(
        "table", mean, std, *distribution.support, max_degree=size - 1, quantiles=z, a=a[:size], b=b[:size]
    )


def _stieltjes(z: Array, weights: Array) -> tuple[Array, Array]:
    """Return the recurrence of the polynomials that are orthonormal for the weights at the nodes z."""
    a, b = np.zeros((2, _NUMERICAL_DEGREE + 1))
    previous, psi = np.zeros_like(weights), np.ones_like(weights)
    for n in range(_NUMERICAL_DEGREE + 1):
        a[n] = weights @ (z * psi**2)
        if n < _NUMERICAL_DEGREE:
            following = (z - a[n]) * psi - b[n] * previous
            b[n + 1] = np.sqrt(weights @ following**2)
            previous, psi = psi, following / b[n + 1]
    return a, b
