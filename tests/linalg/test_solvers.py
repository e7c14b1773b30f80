"""The compiled solvers against dense algebra."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pyamg.gallery import poisson
from threadpoolctl import threadpool_info

import sgfem as sg
from sgfem.linalg import lanes
from sgfem.linalg.cg import conjugate_gradients
from sgfem.linalg.inverse import Coarsening, Inverse
from sgfem.linalg.lanes import LANES, as_block, block, transpose
from sgfem.linalg.threads import parallel


def test_transpose_is_numpys():
    source, target = np.arange(3.0 * LANES**2).reshape(-1, LANES), block(2 * LANES)
    lanes.numba.njit(lambda a, b: transpose(a, 5, b, 3))(source, target)
    assert np.array_equal(target[3 : 3 + LANES], source[5 : 5 + LANES].T)
    assert not target[:3].any() and not target[3 + LANES :].any()


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    njit = lanes.numba.njit

    def unwritable(cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function")
        return njit(**options)

    monkeypatch.setattr(lanes.numba, "njit", unwritable)
    assert lanes.compiled(lambda x: x + 1)(2) == 3


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(1, 40), st.integers(1, 70), st.integers(0, 1000))
def test_cholesky_solves_on_the_free_rows(size, columns, seed):
    rng = np.random.default_rng(seed)
    root = sp.random_array((size, size), density=0.15, rng=rng)
    matrix, free, b = (
        root @ root.T + sp.eye_array(size),
        rng.random(size) < 0.8,
        rng.normal(size=(size, columns)),
    )
    expected = np.zeros_like(b)
    expected[free] = np.linalg.solve(matrix.toarray()[np.ix_(free, free)], b[free])
    np.testing.assert_allclose(Inverse(matrix, free)(b), expected, atol=1e-12)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(sg.ConvergenceError, match="not positive definite"):
        Inverse(sp.diags_array([1.0, -1.0]), np.ones(2, bool))(np.ones((2, 1)))


@pytest.mark.parametrize("shift", [0, 0.05 + 0.03j])
def test_multigrid_finds_a_planted_solution(shift):
    laplacian = sp.csr_array(poisson((22, 22, 22)))
    size = laplacian.shape[0]
    matrix, planted = laplacian - shift * sp.eye_array(size), np.random.default_rng(0).normal(size=(size, 3))
    plan = Coarsening(np.ones((size, 1)), definite=laplacian + abs(shift) * sp.eye_array(size))
    np.testing.assert_allclose(
        Inverse(matrix, np.ones(size, bool), plan)(matrix @ planted), planted, atol=1e-7
    )


def test_a_multigrid_cycle_is_symmetric_repeatable_and_contracts():
    matrix = sp.csr_array(poisson((22, 22, 22)))
    x = as_block(np.random.default_rng(1).normal(size=(matrix.shape[0], LANES)))
    cycles = [
        Inverse(matrix, np.ones(len(x), bool), Coarsening(np.ones((len(x), 1)))).approximate for _ in "ab"
    ]
    first, second = block(len(x)), block(len(x))
    cycles[0](x, first), cycles[1](x, second)
    assert np.array_equal(first, second)
    np.testing.assert_allclose(x.T @ first, first.T @ x, atol=1e-8)
    for _ in range(6):
        before = np.sum(x * (matrix @ x))
        cycles[0](matrix @ x, first)
        x -= first
    assert np.sum(x * (matrix @ x)) < 0.4**2 * before


def test_conjugate_gradients_never_pass_off_an_unconverged_answer():
    matrix = sp.csr_array(poisson((400,)))
    with pytest.raises(sg.ConvergenceError, match="after 5 iterations"):
        conjugate_gradients(
            lambda x, out: np.copyto(out, matrix @ x), lambda r, z: np.copyto(z, r),
            block(400), block(400) + 1, 1e-8, limit=5,
        )  # fmt: skip


def test_the_user_can_cap_all_threads():
    seen = []

    def note(u):
        seen.append(
            (
                threading.get_ident(),
                max(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"),
            )
        )
        return 0.0

    sg.set_threads(1)
    try:
        assert set(parallel(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}
        problem = sg.Diffusion(sg.box(0, 1, 4), source=sg.WhiteNoise(), dirichlet={"left": 0})
        sg.solve(problem, sg.MonteCarlo(64), {"note": note})
    finally:
        sg.set_threads(None)
    assert len(set(seen)) == 1 and seen[0][1] == 1
    with pytest.raises(sg.InputError, match="number of threads"):
        sg.set_threads(0)
