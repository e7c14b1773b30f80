from itertools import product
from math import comb, factorial, prod

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from twins import hermite_values

from sgfem.chaos.basis import Basis
from sgfem.chaos.families import HERMITE
from sgfem.chaos.indices import best_terms, total_degree

quick = settings(derandomize=True, max_examples=25, deadline=None)
rates = st.lists(st.floats(0.01, 0.95), min_size=1, max_size=4).map(np.array)


def as_set(terms):
    found = {tuple(map(int, alpha)) for alpha in terms.indices}
    assert len(found) == len(terms) and not terms.indices[0].any()
    for alpha in found:
        assert all((*alpha[:j], k - 1, *alpha[j + 1 :]) in found for j, k in enumerate(alpha) if k)
    return found


@quick
@given(st.integers(0, 6), st.integers(0, 4))
def test_total_degree_has_each_index_once(variables, degree):
    found = as_set(total_degree(variables, degree))
    assert len(found) == comb(variables + degree, degree) and max(map(sum, found)) <= degree


@quick
@given(rates, st.integers(1, 40))
def test_best_terms_are_the_largest_of_all(rates, count):
    def size(alpha):
        return prod(b**k / factorial(k) ** 0.5 for b, k in zip(rates, alpha, strict=True))

    everything = sorted(map(size, product(range(7), repeat=len(rates))), reverse=True)
    found = as_set(best_terms(rates, np.full(len(rates), 6), count))
    np.testing.assert_allclose(sorted(map(size, found), reverse=True), everything[:count])


@quick
@given(rates, st.integers(1, 60), st.integers(0, 100))
def test_a_grown_set_starts_with_the_old_one_and_keeps_its_limits(rates, count, seed):
    old = total_degree(len(rates), 2)
    new = old.grown(np.random.default_rng(seed).random(len(old)), rates, np.full(len(rates), 5), count)
    assert np.array_equal(new.indices[: len(old)], old.indices) and new.indices.max() <= 5
    assert len(as_set(new)) >= min(len(old) + count, 6 ** len(rates))


def test_the_basis_is_the_product_of_hermite_polynomials():
    terms = best_terms(np.array([0.9, 0.3, 0.6]), np.full(3, 9), 60)
    z = np.random.default_rng(0).normal(size=(3, 7))
    basis = Basis(terms, (HERMITE,) * 3, ("a", "b", "c"), np.arange(3))
    np.testing.assert_allclose(basis.values(z), hermite_values(terms.indices, z), atol=1e-12)


def test_rates_are_fitted_to_the_sizes_of_the_terms():
    terms, true = total_degree(3, 4), np.array([0.6, 0.1, 0.4])
    sizes = np.prod(true**terms.indices / np.sqrt(np.vectorize(factorial)(terms.indices)), axis=1)
    np.testing.assert_allclose(terms.fitted_rates(sizes, 3 * true), true)
    assert np.all(np.abs(terms.fitted_rates(sizes, np.full(3, 0.4)) - true) < 0.1)
    assert np.array_equal(total_degree(3, 1).fitted_rates(np.ones(4), true), true)
