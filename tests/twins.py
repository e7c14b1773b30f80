"""Slow and obvious versions of what the package does fast, and small tools that several tests share."""

from itertools import product
from math import factorial, prod

import numpy as np
import skfem
from numpy.polynomial.hermite_e import hermegauss
from skfem.helpers import dot, grad


def covariance_error(computed, exact):
    """The largest error of a matrix (n, n) or (n, n, c, c), over the product of the two deviations."""
    if exact.ndim == 4:
        computed, exact = (np.swapaxes(x, 1, 2).reshape(len(x) * x.shape[2], -1) for x in (computed, exact))
    std = np.sqrt(exact.diagonal().real)
    return np.abs((computed - exact) / np.outer(std, std)).max()


def relative_error(computed, exact):
    return np.linalg.norm(computed - exact) / np.linalg.norm(exact)


def disc_points(radius=0.8, count=20):
    """A spiral that ends at the radius."""
    k = np.arange(count)
    return radius * np.sqrt(k / (count - 1))[:, None] * np.c_[np.cos(2.4 * k), np.sin(2.4 * k)]


def triple_product(i, j, k):
    """E[He_i He_j He_k]."""
    t, odd = divmod(i + j + k, 2)
    if odd or t < max(i, j, k):
        return 0
    return (
        factorial(i) * factorial(j) * factorial(k) / (factorial(t - i) * factorial(t - j) * factorial(t - k))
    )


def tensor_gauss(counts):
    """Nodes (variables, n) and weights for standard normal variables."""
    rules = [hermegauss(count) for count in counts]
    weights = np.prod(list(product(*(w / w.sum() for _, w in rules))), axis=1)
    return np.array(list(product(*(x for x, _ in rules)))).T, weights


def hermite_values(indices, nodes):
    """The orthonormal polynomials (terms, n)."""
    one = np.polynomial.HermiteE.basis
    return np.array(
        [
            prod(one(k)(y) / factorial(k) ** 0.5 for k, y in zip(map(int, a), nodes, strict=True))
            for a in indices
        ]
    )


def stiffness(basis, coefficient):
    """∫ coefficient·∇u·∇v by scikit-fem, for a function of points (n, dim)."""

    def form(u, v, w):
        values = coefficient(w.x.reshape(len(w.x), -1).T).reshape(w.x.shape[1:])
        return values * dot(grad(u), grad(v))

    return skfem.BilinearForm(form).assemble(basis).toarray()


def kronecker_sum(basis, indices, modes, scale, floor):
    """The textbook Σ_γ K_γ ⊗ G_γ for floor + scale·exp(Σ modes·y), with γ up to twice the degree."""
    indices = [tuple(map(int, alpha)) for alpha in indices]
    norms = np.sqrt([prod(map(factorial, alpha)) for alpha in indices])
    top = 2 * max(map(sum, indices))
    matrix = np.kron(stiffness(basis, lambda x: np.full(len(x), floor)), np.eye(len(indices)))
    for gamma in (g for g in product(range(top + 1), repeat=len(modes)) if sum(g) <= top):

        def term(x, gamma=gamma):
            a = [mode(x) for mode in modes]
            powers = prod(a_j**g / factorial(g) for a_j, g in zip(a, gamma, strict=True))
            return scale * np.exp(sum(a_j**2 for a_j in a) / 2) * powers

        G = [[prod(map(triple_product, gamma, alpha, beta)) for beta in indices] for alpha in indices]
        matrix += np.kron(stiffness(basis, term), G / np.outer(norms, norms))
    return matrix


def flux_problem(kernel, cells, scale=1.3, flux=0.3):
    """Moments at the vertices of −(κu')' = 1, u(0) = 0, κu'(1) = flux, with quadratic elements.

    Those have u' = (flux + 1 − x)/κ at their two Gauss points, so the moments of 1/κ there give all.
    """
    gauss = (np.arange(cells)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel() / cells
    x = np.arange(1, cells + 1) / cells
    weights = (gauss < x[:, None]) * (flux + 1 - gauss) / (2 * cells) * np.exp(kernel.variance / 2) / scale
    return x, weights.sum(axis=1), np.sqrt(np.sum(weights @ np.expm1(kernel(gauss)) * weights, axis=1))
