"""Transfer matrices on the disc: the response to the data e^{ikθ}, in Cartesian components."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.special import factorial, poch

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.data import Data, Source, root
from sgfem.analytic.boundary_data.leading_modes import Candidates, Eigenpairs, Functions, leading
from sgfem.analytic.boundary_data.transfer import (
    Term,
    Terms,
    Transfer,
    Waves,
    differentiated,
    order_of,
    polynomial,
    relative_radius,
    sandwich,
)
from sgfem.errors import ConvergenceError
from sgfem.fields.covariance.octaves import gauss

GENERAL = 3  # from this mode on one formula holds, also for gradients
MOST_COUPLED = 6000  # in one dense eigenproblem


def _share(k: Array) -> Array:
    """The weight of mode k in the sum, with its conjugate −k counted."""
    return np.where(k == 0, 1, 2) / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class DiscTransfer(Transfer):
    """`modes` holds the terms of each k below GENERAL, and then those of all the others."""

    on: ClassVar[str] = "circle"
    dim: ClassVar[int] = 2
    bounded: ClassVar[bool] = True
    radius: float
    modes: tuple[Terms, ...]

    @classmethod
    def of(cls, radius: float, mode: Callable[[int], Terms]) -> "DiscTransfer":
        """From the terms of mode k. Those with a negative power of z are left out."""
        return cls(radius, tuple(tuple(t for t in mode(k) if k + t.shift >= 0) for k in range(GENERAL + 1)))

    @property
    def size(self) -> int:
        return len(self.modes[GENERAL][0].matrix)

    def depth(self, p: Array) -> Array:
        return np.abs(np.log(relative_radius(p, self.radius).clip(1e-40)))

    def order(self, source: Source) -> int:
        return order_of(self.modes[GENERAL], source)

    def _polynomial(self, p: Array, k: int) -> dict[int, Array]:
        rho = relative_radius(p, self.radius)
        z, e = (p[:, 0] + 1j * p[:, 1]) / self.radius, (1 - rho) * (1 + rho)
        return polynomial(self.modes[k], lambda t: e**t.rim * z ** (k + t.shift) * z.conj() ** t.back)

    def _logarithm(self, p: Array) -> Array:
        """−log z."""
        return self.depth(p) - 1j * np.arctan2(p[:, 1], p[:, 0])

    def response(self, p: Array, k: Array) -> Array:
        """T_k(p), as (points, k, values, data)."""
        result = np.zeros((len(p), len(k), *self.modes[GENERAL][0].matrix.shape), complex)
        formula = np.minimum(k, GENERAL).astype(int)
        for first in np.unique(formula):
            ks = k[formula == first].astype(float)
            wave = np.exp(np.outer(self._logarithm(p), first - ks))
            parts = (
                (wave * ks**j)[..., None, None] * a[:, None] for j, a in self._polynomial(p, first).items()
            )
            result[:, formula == first] = sum(parts)
        return result

    def constant(self, p: Array) -> Array:
        return self.response(p, np.zeros(1))[:, 0].real

    def gradient(self) -> "DiscTransfer":
        along, across = np.array([1, 1j]) / self.radius, np.array([1, -1j]) / self.radius

        def rule(t: Term) -> Iterator[tuple[Term, Array]]:  # ∇ = (1, i)·∂/∂z + (1, −i)·∂/∂conj(z)
            yield t.changed(power=1, shift=-1), along
            yield t.changed(t.shift, shift=-1), along
            yield t.changed(-t.rim, rim=-1, back=1), along
            yield t.changed(t.back, back=-1), across
            yield t.changed(-t.rim, rim=-1, shift=1), across

        return self.of(self.radius, lambda k: differentiated(self.modes[k], rule))

    def pair(self, other: Transfer, a: Source, b: Source, p: Array, q: Array) -> Array:
        assert isinstance(other, DiscTransfer)
        low = np.arange(float(GENERAL))
        spectra = a.mixed(a.density(low), b) * _share(low)[:, None, None]
        left = np.einsum("nkia,kab->nkib", self.response(p, low), spectra, optimize=True)
        head = np.einsum("nkib,nkjb->nij", left, other.response(q, low).conj()).real
        z = self._logarithm(p) + other._logarithm(q).conj()
        z -= 2j * np.pi * np.round(z.imag / (2 * np.pi))

        def moments(powers: list[int]) -> Array:
            return a.mixed(a.density.moments(z, powers, GENERAL), b) / np.pi

        return head + sandwich(self._polynomial(p, GENERAL), moments, other._polynomial(q, GENERAL))

    def _waves(self, source: Source, k: Array, weights: Array) -> Waves:
        return Waves(source.density(k) * (weights * _share(k))[:, None, None], lambda p: self.response(p, k))

    def series(self, source: Source, terms: int, period: float) -> Waves:
        return self._waves(source, np.arange(float(terms)), np.ones(terms))

    def scattered(self, source: Source, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        return self._waves(source, k, weights)

    def _gram(self, k: Array, amplitudes: Array, radial: bool) -> sp.csr_array:
        """The inner products of the real fields Re[T_k·amplitude], one for each k and amplitude (data,)."""
        columns = []
        for first, terms in enumerate(self.modes):
            index = np.flatnonzero(np.minimum(k, GENERAL) == first)
            for term in terms:
                values = (amplitudes[index] @ term.matrix.T) * (k[index] ** term.power)[:, None] / 2
                row, component = np.nonzero(values)
                m = k[index[row]] + term.shift
                for sign, value in (1, values[row, component]), (-1, values[row, component].conj()):
                    key = sign * (m - term.back) * self.size + component
                    columns.append((index[row], key, m + term.back, np.full(len(m), term.rim), value))
        if not columns:
            return sp.csr_array((len(k), len(k)))
        owner, key, degree, rim, value = (np.concatenate(column) for column in zip(*columns, strict=True))
        # Monomials (1 − ρ²)^rim·ρ^degree·e^{imθ} are orthogonal unless they share m and the component.
        keys, shared = np.unique(key, return_inverse=True)
        member = sp.csr_array((np.ones(len(key)), (np.arange(len(key)), shared)), (len(key), len(keys)))
        i, j = (member @ member.T).nonzero()
        power = rim[i] + rim[j]
        integral = np.pi * factorial(power) / poch((degree[i] + degree[j] + 2 - radial) / 2, power + 1)
        products = (value[i] * value[j].conj()).real * integral * (1 if radial else self.radius**2)
        gram = sp.csr_array((products, (owner[i], owner[j])), (len(k), len(k)))
        gram.eliminate_zeros()
        return gram

    def eigenpairs(self, data: Data, modes: int, radial: bool, period: float) -> Eigenpairs:
        inputs = len(data.means)
        checks.require_memory(200 * modes**2, f"{modes} modes", "Ask for fewer.")

        def below(count: int) -> Candidates:
            # One field for each real normal variable of the series. Their Gram matrix has the eigenvalues.
            ks = np.arange(float(count))
            factors = root(data.spectrum(ks) * _share(ks)[:, None, None]).swapaxes(1, 2)
            k = np.repeat(np.r_[ks, ks[1:]], inputs)
            amplitudes = np.concatenate([factors, 1j * factors[1:]]).reshape(-1, inputs)
            values, vectors = _blockwise(self._gram(k, amplitudes, radial))

            def functions(best: Array) -> Functions:
                mix = vectors[:, best].toarray() / np.sqrt(values[best])
                weights = np.zeros((count, inputs, len(best)), complex)
                np.add.at(weights, k.astype(int), amplitudes[:, :, None] * mix[:, None])
                used = weights.any(axis=(1, 2))
                return lambda p: (
                    np.einsum("nkca,kaj->njc", self.response(p, ks[used]), weights[used], optimize=True).real
                )

            return values, functions

        def beyond(count: int) -> float:
            # The response to a unit mode shrinks with k. Its cosine and sine parts are equally large.
            bound = 0.0
            for source in data.sources:
                loads = source.loads.swapaxes(1, 2).reshape(-1, inputs).astype(complex)
                gain = self._gram(np.full(len(loads), float(count)), loads, radial).diagonal().sum() / np.pi
                bound += gain * source.density.peak(count)
            return bound * inputs  # a mode is coupled to at most one on either side

        def total() -> float:
            if not all(s.density.converges(2 * self.order(s) - 1) for s in data.sources):
                return np.inf
            rho, weights = gauss(1 - np.r_[4.0 ** -np.arange(20), 0])
            z = self.radius * np.outer(rho, np.exp(2j * np.pi * np.arange(5) / 5)).ravel()
            p = np.c_[z.real, z.imag]
            variance = np.einsum("nii->n", self.covariance(data, self, data, p, p)).reshape(len(rho), -1)
            return 2 * np.pi * (weights * (1 if radial else rho * self.radius**2)) @ variance.mean(axis=1)

        values, functions = leading(modes, below, beyond, modes // (2 * inputs) + 4, max(2**15, 16 * modes))
        return Eigenpairs(values, 2, functions, total)


def _blockwise(gram: sp.csr_array) -> tuple[Array, sp.csc_array]:
    """The eigenpairs of a sparse Gram matrix, block by block. Eigenvalues lost in rounding are 0."""
    _, labels = connected_components(gram, directed=False)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    if sizes.max() > MOST_COUPLED:
        raise ConvergenceError(
            f"Cartesian data couple the modes, and the leading ones need more than {MOST_COUPLED} of them: "
            "ask for fewer modes, or give Polar data"
        )
    gram, ends = gram[order][:, order], np.cumsum(sizes)
    pairs = [np.linalg.eigh(gram[a:b, a:b].toarray()) for a, b in zip(ends - sizes, ends, strict=True)]
    values = np.concatenate([np.where(v > 1e-13 * v[-1], v, 0.0) for v, _ in pairs])
    blocks = sp.block_diag([sp.coo_array(vectors) for _, vectors in pairs], format="csr")
    return values, blocks[np.argsort(order)].tocsc()
