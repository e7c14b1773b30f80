"""Panels of systems that differ in their coefficients, against dense algebra lane by lane."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from pyamg.gallery import poisson
from scipy.sparse.linalg import spsolve

import sgfem as sg
from sgfem.linalg import cellwise, panel_multigrid
from sgfem.linalg.lanes import LANES, as_block, block
from sgfem.linalg.panel_inverse import PanelFactors, PanelSystem, banded_order
from sgfem.linalg.supernodal import PanelCholesky
from sgfem.linalg.triangle import Triangle, energies
from sgfem.methods.batches import BatchSolver


def panel_of(matrices):
    triangle = Triangle.of(sp.csr_array(sum(map(abs, matrices))))
    rows = np.repeat(np.arange(triangle.size), np.diff(triangle.starts))
    return triangle, as_block(np.array([A[rows, triangle.columns] for A in matrices]).T)


@pytest.mark.parametrize(("entries", "isotropic"), [(1, True), (1, False), (9, False)])
def test_a_panel_is_applied_assembled_and_solved(entries, isotropic):
    """It has the same term twice, a shared part, and fixed values."""
    rng, cells, size = np.random.default_rng(2), 30, 20
    B = rng.normal(size=(cells, 2, 3, 4))
    dofs = np.array([rng.choice(size, 4, replace=False) for _ in range(cells)], np.int32)
    roots = rng.normal(size=(cells * 2, LANES, 3, 3))
    C = roots @ roots.mT + np.eye(3) if entries > 1 else np.exp(roots[..., :1, :1]) * np.eye(3)
    packed = np.ascontiguousarray(np.moveaxis(C.reshape(cells * 2, LANES, 9), 1, 2)[:, :entries])
    free, x, product = np.arange(size) % 7 > 0, as_block(rng.normal(size=(size, LANES))), block(size)
    cellwise.apply(B, dofs, packed, B, dofs, x, product)
    shared, values = sp.csr_array(poisson((size,))), rng.normal(size=x.shape) * ~free[:, None]
    factors = PanelFactors(PanelSystem([cellwise.Strains(B, dofs)] * 2, [isotropic] * 2, shared, free))
    factors.solver([packed + 1] * 2)  # leaves its arrays to the next
    assert factors.turn and len(pickle.dumps(factors)) < 8 * LANES * size**2 / 2  # but not to a worker
    solve, other = factors.solver([packed, 2 * packed]), factors.solver([packed] * 2)
    solution = solve(x, values)
    assert np.array_equal(solution[~free], values[~free]) and not np.allclose(other(x, values), solution)
    for lane in range(LANES):
        matrix = np.zeros((size, size))
        for cell, q in np.ndindex(cells, 2):
            matrix[np.ix_(dofs[cell], dofs[cell])] += B[cell, q].T @ C[2 * cell + q, lane] @ B[cell, q]
        np.testing.assert_allclose(product[:, lane], matrix @ x[:, lane], atol=1e-10)
        np.testing.assert_allclose((3 * matrix + shared)[free] @ solution[:, lane], x[free, lane], atol=1e-10)


@pytest.mark.parametrize(("size", "density"), [(1, 1), (2, 1), (30, 0.01), (90, 0.03), (61, 0.5)])
def test_supernodes_solve_each_lane_or_mark_it(size, density):
    """The factors run from diagonal to dense. Lane 3 is indefinite, and lane 5 singular to rounding."""
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(LANES, size, size)) * (rng.random((size, size)) < density)
    matrices, b = roots @ roots.mT + np.eye(size), rng.normal(size=(size, LANES))
    matrices[3] *= -1
    matrices[5] = np.eye(size)
    if singular := density == 1 and size == 2:
        matrices[5] = 1 + 1e-15 * np.eye(size)
    triangle, values = panel_of(matrices)
    cholesky, x = PanelCholesky(triangle), as_block(b)
    np.testing.assert_allclose(energies(triangle, values, x), np.einsum("il,lij,jl->l", b, matrices, b))
    factor = block(cholesky.entries) + np.nan
    cholesky.factorise(values, factor)
    cholesky.substitute(factor, x)
    sound = np.isfinite(x).all(axis=0)
    assert np.flatnonzero(~sound).tolist() == ([3, 5] if singular else [3])
    np.testing.assert_allclose(x.T[sound], np.linalg.solve(matrices, b.T[..., None])[sound, :, 0], atol=1e-10)


def test_the_cycle_is_the_dense_one_of_each_lane(monkeypatch):
    monkeypatch.setattr(panel_multigrid, "_COARSEST", 10)
    rng, mean = np.random.default_rng(0), 1e-60 * sp.csr_array(poisson((9, 8)))
    matrices = [mean.toarray() * np.outer(d, d) for d in rng.uniform(0.5, 2, (LANES, 72))]
    triangle, values = panel_of(matrices)
    levels, b = panel_multigrid.PanelMultigrid(triangle, mean), rng.normal(size=(72, LANES))
    prolongations = [sp.csr_array(step.prolong[::-1]).toarray().astype(float) for step in levels.steps]
    assert len(prolongations) > 1

    def dense(A, b, prolongations):
        if not prolongations:
            return np.linalg.solve(A, b)
        P, x = prolongations[0], np.linalg.solve(np.tril(A), b)
        x += P @ dense(P.T @ A @ P, P.T @ (b - A @ x), prolongations[1:])
        return x + np.linalg.solve(np.triu(A), b - A @ x)

    cycle = panel_multigrid.Cycle(levels)
    cycle.follow(values)
    cycle.loads[:] = b
    cycle()
    expected = [cycle.unit * dense(A, load, prolongations) for A, load in zip(matrices, b.T, strict=True)]
    np.testing.assert_allclose(cycle.answer.T, expected, atol=1e-4)


def test_rows_are_reordered_only_if_they_are_scattered():
    grid, free = sp.csr_array(poisson((30, 30))), np.ones(900, bool)
    assert np.array_equal(banded_order(grid, free)[0], np.arange(900))
    shuffled = np.random.default_rng(0).permutation(900)
    rows = shuffled[banded_order(grid[shuffled][:, shuffled], free)[0]]
    assert np.abs(np.subtract(*grid[rows][:, rows].nonzero())).max() <= 31


def field(scale=1.0):
    return sg.LognormalField(sg.Modes([0.1]), scale=scale)


def cube(*data, cells=13, order=1, **more):
    return sg.Diffusion(sg.box([0] * 3, [1] * 3, cells), *data, order=order, **more)


HEADS = {"left": 1.0, "right": 0.0}
ITERATED = {
    "tiny units": lambda: cube(field(1e-50), 1e-70, {"left": 0.0}),
    "barrier": lambda: cube(field(lambda p: np.where(abs(p[:, 0] - 0.5) < 0.1, 1e-10, 1)), 0.0, HEADS),
    "stiff side": lambda: cube(field(), robin={"left": (field(1e8), 1.0), "right": (1.0, 0.0)}),
    "reaction alone": lambda: cube(1e-9, 1.0, HEADS, reaction=field()),
    "order 2": lambda: cube(field(), 1.0, HEADS, cells=6, order=2),
}


def solved(problem, spread):
    """The solver, and its solution of lane 0 beside SuperLU's, for a random coefficient at each point."""
    model, rng = problem.discretise(), np.random.default_rng(0)
    solver, matrix, free = BatchSolver(model, {}), model.operator.deterministic, ~model.system.fixed
    G = {x: np.exp(spread * rng.normal(size=(x.rule.weights.size, 1, LANES))) for x in model.operator.random}
    for term, own in G.items():
        part = term.strains.T @ sp.diags_array(np.repeat(own[:, 0, 0], term.B.shape[2])) @ term.strains
        matrix = part if matrix is None else matrix + part
    expected = model.values.copy()
    expected[free] = spsolve(matrix[free][:, free], (model.loads - matrix @ expected)[free])
    loads, values = (np.outer(x, np.arange(LANES) != 7) for x in (model.loads, model.values))
    u = solver.solver(G)(loads, values)
    assert not u[:, 7].any()
    return solver, u[:, 0], expected


@pytest.mark.parametrize("name", ITERATED)
def test_multigrid_solves_a_sample_like_superlu(name):
    solver, u, expected = solved(ITERATED[name](), 0.5)
    assert type(solver._own).__name__ == "PanelIteration" and "_factors" not in vars(solver)
    np.testing.assert_allclose(u, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


def test_a_sample_that_defeats_multigrid_gets_a_factor():
    solver, u, expected = solved(cube(field(), 1.0, HEADS), 5.0)
    assert type(solver._own).__name__ == "PanelIteration" and "_factors" in vars(solver)
    np.testing.assert_allclose(u, expected, rtol=1e-7)


def test_iterated_samples_do_not_depend_on_the_threads():
    problem, found = cube(sg.LognormalField(sg.Modes([lambda p: np.cos(5 * p[:, 0])])), 1.0, HEADS), []
    for threads in (1, 3):
        sg.set_threads(threads)
        try:
            found.append(sg.solve(problem, sg.MonteCarlo(80), {"q": sg.Flux("right")}).outputs["q"].samples)
        finally:
            sg.set_threads(None)
    assert np.array_equal(*found)
