"""Transfer matrices on the disc: the response to the data e^{ikθ}, in Cartesian components."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.polynomial import Polynomial, polyval
from scipy.sparse.csgraph import connected_components
from scipy.special import factorial, poch

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField, matrix_root
from sgfem.analytic.boundary_data.terms import Terms, TransferTerm, derivative, order_of, polynomial, sandwich
from sgfem.analytic.boundary_data.transfer import Candidates, Eigensystem, RoundTransfer, Waves
from sgfem.chunks import consecutive
from sgfem.errors import ConvergenceError
from sgfem.fields.covariance.octaves import gauss

GENERAL = 3  # from this mode on one formula holds, also for gradients
MOST_COUPLED = 6000  # bounds the size, and so the time and memory, of one dense eigenproblem


def _share(k: Array) -> Array:
    """The weight of mode k in the sum, with its conjugate −k counted."""
    return np.where(k == 0, 1, 2) / (2 * np.pi)


def _power_sum(power: int, u: Array) -> Array:
    """Return Σ k^power·w^(k − GENERAL) over k ≥ GENERAL, for u = 1/(1 − w) and a power of at least −1."""
    if power >= 0:
        x = total = Polynomial([0, 1])
        for _ in range(power):  # each power of k is GENERAL + w·d/dw, and w·du/dw = u² − u
            total = GENERAL * total + (x * x - x) * total.deriv()
        return np.asarray(polyval(u, total.coef))
    w = 1 - 1 / u
    small = np.abs(w) < 0.25  # there the logarithm cancels, and 26 terms reach rounding
    safe = np.where(small, 1, w)
    values = (np.log(u) - sum(safe**k / k for k in range(1, GENERAL))) / safe**GENERAL
    values[small] = polyval(w[small], 1 / np.arange(GENERAL, GENERAL + 26))
    return np.asarray(values)


class DiscTransfer(RoundTransfer):
    """A transfer on the disc. `modes` holds the terms of each k below GENERAL, then those of all others."""

    on = "circle"
    dim = 2

    def __init__(self, radius: float, mode: Callable[[int], Terms]) -> None:
        """Take the terms of mode k from `mode(k)`. Those with a negative power of z are left out."""
        self.radius = radius
        self.modes = [tuple(t for t in mode(k) if k + t.shift >= 0) for k in range(GENERAL + 1)]

    def order(self, components: Array) -> int:
        return order_of(self.modes[GENERAL], components)

    def _polynomial(self, p: Array, k: int) -> dict[int, Array]:
        """Return the coefficients of the powers of k in the formula `modes[k]`, with the wave z^k."""
        rho = self.relative_radius(p)
        z, e = (p[:, 0] + 1j * p[:, 1]) / self.radius, (1 - rho) * (1 + rho)
        return polynomial(self.modes[k], lambda t: e**t.rim * z ** (k + t.shift) * z.conj() ** t.back)

    def _logarithm(self, p: Array) -> Array:
        """Return −log z."""
        return self.depth(p) - 1j * np.arctan2(p[:, 1], p[:, 0])

    def response(self, p: Array, k: Array) -> Array:
        """Return T_k(p), as (points, k, values, data)."""
        result = np.zeros((len(p), len(k), *self.modes[GENERAL][0].matrix.shape), complex)
        formula = np.minimum(k, GENERAL).astype(int)
        for first in np.unique(formula):
            ks = k[formula == first].astype(float)
            wave = np.exp(np.outer(self._logarithm(p), first - ks))
            powers = self._polynomial(p, first).items()
            result[:, formula == first] = sum((wave * ks**j)[..., None, None] * a[:, None] for j, a in powers)
        return result

    def constant(self, p: Array) -> Array:
        return self.response(p, np.zeros(1))[:, 0].real

    def poisson(self, p: Array, s: Array) -> Array:
        # It is the sum over k of share·Re[T_k·e^{−ikφ}]: the first modes one by one, the rest in closed form.
        low = np.arange(float(GENERAL))
        z, rim = p[:, :1] + 1j * p[:, 1:], s[:, 0] + 1j * s[:, 1]
        turn = (rim.conj() / self.radius) ** np.arange(GENERAL + 1)[:, None]
        head = np.einsum("nkva,k->nvak", self.response(p, low), _share(low))
        kernel = head.real @ turn[:-1].real - head.imag @ turn[:-1].imag
        powers = self._polynomial(p, GENERAL)
        sums = np.stack([_power_sum(j, rim / (rim - z)) * turn[-1] for j in powers], axis=1)[:, None]
        tail = np.stack(list(powers.values()), axis=-1) / np.pi
        sums = np.concatenate([sums.real, sums.imag], axis=2)
        kernel += np.concatenate([tail.real, -tail.imag], axis=3) @ sums
        return np.asarray(kernel / self.radius)

    def gradient(self) -> "DiscTransfer":
        # ∇ = (1, i)·∂/∂z + (1, −i)·∂/∂conj(z)
        along, across = np.array([1, 1j]) / self.radius, np.array([1, -1j]) / self.radius

        def rule(t: TransferTerm) -> Iterator[tuple[TransferTerm, Array]]:
            yield t.changed(power=1, shift=-1), along
            yield t.changed(t.shift, shift=-1), along
            yield t.changed(-t.rim, rim=-1, back=1), along
            yield t.changed(t.back, back=-1), across
            yield t.changed(-t.rim, rim=-1, shift=1), across

        return DiscTransfer(self.radius, lambda k: derivative(self.modes[k], rule))

    def pair(self, other: Self, a: StationaryField, b: StationaryField, p: Array, q: Array) -> Array:
        # The modes below GENERAL are summed one by one, and all others as moments of the spectrum.
        low = np.arange(float(GENERAL))
        spectra = a.mixed(a.density(low), b) * _share(low)[:, None, None]
        left = np.einsum("nkia,kab->nkib", self.response(p, low), spectra, optimize=True)
        head = np.einsum("nkib,nkjb->nij", left, other.response(q, low).conj()).real
        z = self._logarithm(p) + other._logarithm(q).conj()
        z -= 2j * np.pi * np.round(z.imag / (2 * np.pi))

        def moments(powers: list[int]) -> Array:
            return a.mixed(a.density.moments(z, powers, GENERAL), b) / np.pi

        return head + sandwich(self._polynomial(p, GENERAL), moments, other._polynomial(q, GENERAL))

    def series(self, field: StationaryField, terms: int, period: float) -> Waves:
        k = np.arange(float(terms))
        return field.density(k) * _share(k)[:, None, None], partial(self.response, k=k)

    def scattered(self, field: StationaryField, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        return field.density(k) * (weights * _share(k))[:, None, None], partial(self.response, k=k)

    def _gram(self, k: Array, amplitudes: Array, radial: bool) -> sp.csr_array:
        """The inner products of the real fields Re[T_k·amplitude], one for each k and amplitude (data,)."""
        # Each field is a sum of monomials (1 − ρ²)^rim·ρ^degree·e^{imθ}, whose key is m and the component.
        monomials = []
        for first, terms in enumerate(self.modes):
            index = np.flatnonzero(np.minimum(k, GENERAL) == first)
            for term in terms:
                values = (amplitudes[index] @ term.matrix.T) * (k[index] ** term.power)[:, None] / 2
                row, component = np.nonzero(values)
                m = k[index[row]] + term.shift
                for sign, value in (1, values[row, component]), (-1, values[row, component].conj()):
                    key = sign * (m - term.back) * self.size + component
                    monomials.append((index[row], key, m + term.back, np.full(len(m), term.rim), value))
        if not monomials:
            return sp.csr_array((len(k), len(k)))
        owner, key, degree, rim, value = (np.concatenate(column) for column in zip(*monomials, strict=True))
        # Only monomials that share a key are not orthogonal.
        keys, shared = np.unique(key, return_inverse=True)
        member = sp.csr_array((np.ones(len(key)), (np.arange(len(key)), shared)), (len(key), len(keys)))
        i, j = (member @ member.T).nonzero()
        power = rim[i] + rim[j]
        integral = np.pi * factorial(power) / poch((degree[i] + degree[j] + 2 - radial) / 2, power + 1)
        products = (value[i] * value[j].conj()).real * integral * (1 if radial else self.radius**2)
        gram = sp.csr_array((products, (owner[i], owner[j])), (len(k), len(k)))
        gram.eliminate_zeros()
        return gram

    def eigenpairs(self, data: StationaryData, modes: int, radial: bool, period: float) -> Eigensystem:
        inputs = len(data.means)
        checks.require_memory(200 * modes**2, f"{modes} modes", "Ask for fewer.")

        def below(count: int) -> Candidates:
            # One field for each real normal variable of the series. Their Gram matrix has the eigenvalues.
            ks = np.arange(float(count))
            factors = matrix_root(data.spectrum(ks) * _share(ks)[:, None, None]).swapaxes(1, 2)
            k = np.repeat(np.r_[ks, ks[1:]], inputs)
            amplitudes = np.concatenate([factors, 1j * factors[1:]]).reshape(-1, inputs)
            values, vectors = _blockwise(self._gram(k, amplitudes, radial))

            def functions(best: Array) -> Function:
                mix = vectors[:, best].toarray() / np.sqrt(values[best])
                weights = np.zeros((count, inputs, len(best)), complex)
                np.add.at(weights, k.astype(int), amplitudes[:, :, None] * mix[:, None])
                used = weights.any(axis=(1, 2))
                response = partial(self.response, k=ks[used])
                return lambda p: np.einsum("nkca,kaj->njc", response(p), weights[used], optimize=True).real

            return values, functions

        def beyond(count: int) -> float:
            # The response to a unit mode shrinks with k. Its cosine and sine parts are equally large.
            bound = 0.0
            for field in data.fields:
                loadings = field.loadings.swapaxes(1, 2).reshape(-1, inputs).astype(complex)
                gram = self._gram(np.full(len(loadings), float(count)), loadings, radial)
                bound += gram.diagonal().sum() / np.pi * field.density.peak(count)
            return bound * inputs  # a mode is coupled to at most one on either side

        return self._leading_modes(modes, below, beyond, modes // (2 * inputs) + 4, max(2**15, 16 * modes))

    def total_variance(self, data: StationaryData, radial: bool, period: float) -> float:
        if not all(field.density.converges(2 * self.order(field.components) - 1) for field in data.fields):
            return np.inf
        # The rule is graded towards the rim. The variance has few modes in θ, which five angles average out.
        rho, weights = gauss(1 - np.r_[4.0 ** -np.arange(20), 0])
        z = self.radius * np.outer(rho, np.exp(2j * np.pi * np.arange(5) / 5)).ravel()
        p = np.c_[z.real, z.imag]
        variance = np.einsum("nii->n", self.covariance(data, self, data, p, p)).reshape(len(rho), -1)
        return 2 * np.pi * (weights * (1 if radial else rho * self.radius**2)) @ variance.mean(axis=1)


def _blockwise(gram: sp.csr_array) -> tuple[Array, sp.csc_array]:
    """The eigenpairs of a sparse Gram matrix, block by block. Eigenvalues lost in rounding are 0."""
    _, labels = connected_components(gram, directed=False)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    if sizes.max() > MOST_COUPLED:
        raise ConvergenceError(
            f"Cartesian data couple the modes, and the leading ones need more than {MOST_COUPLED} of them: "
            "ask for fewer modes, or give Polar data"
        )
    gram = gram[order][:, order]
    pairs = [np.linalg.eigh(gram[block, block].toarray()) for block in consecutive(sizes.tolist())]
    values = np.concatenate([np.where(v > 1e-13 * v[-1], v, 0.0) for v, _ in pairs])
    blocks = sp.block_diag([sp.coo_array(vectors) for _, vectors in pairs], format="csr")
    return values, blocks[np.argsort(order)].tocsc()
