"""The reference problem at 64² cells, beside what one would write with scikit-fem, scipy and chaospy."""

from math import comb

import numpy as np
import skfem
from harness import measure, relative_error, show, verdict
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from threadpoolctl import threadpool_limits

import sgfem as sg
from sgfem.validation.problems import reference_problem

CELLS = 64


def ours(modes, method, threads=None):
    sg.set_threads(threads)
    problem = reference_problem(CELLS, modes)

    def work():
        solution, vertices = sg.solve(problem, method), problem.mesh.p.T
        return solution.mean(vertices), solution.std(vertices), solution.info

    return work


class PlainSolver:
    """One deterministic solve for each y, with the basis, the load and the modes prepared once."""

    def __init__(self, modes):
        problem = reference_problem(CELLS, modes)
        centroid = np.array([[1 / 3], [1 / 3]]), np.array([0.5])
        self.basis = skfem.Basis(problem.mesh, skfem.ElementTriP1(), quadrature=centroid)
        self.load = skfem.LinearForm(lambda v, _: v).assemble(self.basis)
        self.fixed = self.basis.get_dofs()
        self.form = skfem.BilinearForm(lambda u, v, w: w.kappa * dot(grad(u), grad(v)))
        self.modes = problem.conductivity.covariance.values(problem.mesh.p[:, problem.mesh.t].mean(axis=1).T)

    def matrix(self, kappa):
        return self.form.assemble(self.basis, kappa=kappa[:, None])

    def __call__(self, y):
        return skfem.solve(
            *skfem.condense(self.matrix(np.exp(0.2 + self.modes @ y)), self.load, D=self.fixed)
        )


def yardstick(terms):
    plain = PlainSolver(20)
    mean = plain.matrix(np.exp(0.2 + np.square(plain.modes).sum(axis=1) / 2))
    factor = splu(skfem.condense(mean, D=plain.fixed, expand=False).tocsc())
    loads = np.random.default_rng(0).random((terms, factor.shape[0])).T
    threadpool_limits(1)  # SuperLU is serial, and BLAS threads only slow it
    return lambda: factor.solve(loads).shape


def galerkin():
    """20 modes at degree 3 (7.5 million unknowns), beside one SuperLU solve with a column for each term."""
    method = sg.Galerkin(modes=20, degree=3, rtol=1e-8)
    peer, both, one = measure(yardstick, comb(23, 3)), measure(ours, 20, method), measure(ours, 20, method, 1)
    mean, std, info = both.result
    centre = len(mean) // 2
    errors = abs(mean[centre] / 0.075804 - 1), abs(std[centre] ** 2 / 0.0037881 - 1)
    show("SuperLU, factorisation not counted", peer)
    show(
        "sgfem", both, f"{info['iterations']} iterations; centre values within {max(errors):.0e} of the table"
    )
    show("sgfem on one thread", one)
    verdict("time in yardsticks", both.seconds / peer.seconds, at_most=5)
    verdict("peak memory in GB", both.peak / 1e9, at_most=1.5)
    verdict("all cores against one", one.seconds / both.seconds, at_least=1.6)


def sparse_grid(level):
    import chaospy

    def work():
        plain = PlainSolver(10)
        nodes, weights = chaospy.generate_quadrature(
            level, chaospy.Iid(chaospy.Normal(), 10), rule="gaussian", sparse=True
        )
        nodes, group = np.unique(nodes.round(10) + 0.0, axis=1, return_inverse=True)
        weights, values = np.bincount(group.ravel(), weights), np.array([plain(y) for y in nodes.T])
        mean = weights @ values
        return mean, np.sqrt((weights @ (values - mean) ** 2).clip(0)), len(weights)

    return work


def smolyak():
    """The standard deviation with 10 modes, beside a level-3 sparse grid of scikit-fem solves."""
    truth = ours(10, sg.Galerkin(10, terms=6000))()[1]
    peer = measure(sparse_grid, 3, warm_up=(1,), repeats=1)
    own = measure(ours, 10, sg.Galerkin(10, terms=192, rtol=1e-2))
    show(f"Smolyak, {peer.result[2]:,} solves", peer, f"error {relative_error(peer.result[1], truth):.2%}")
    show("Galerkin(10, terms=192, rtol=1e-2)", own, f"error {relative_error(own.result[1], truth):.2%}")
    verdict("error in per cent", 100 * relative_error(own.result[1], truth), at_most=1.4)
    verdict("times faster", peer.seconds / own.seconds, at_least=40)


def plain_samples(samples):
    def work():
        plain, rng = PlainSolver(20), np.random.default_rng(0)
        values = np.array([plain(rng.standard_normal(20)) for _ in range(samples)])
        return values.mean(axis=0), values.std(axis=0, ddof=1)

    return work


def monte_carlo():
    """The cost of a sample with 20 modes, beside scikit-fem assembly and solve."""
    truth, centre = ours(20, sg.Galerkin(20, terms=2000))()[0], (CELLS + 1) ** 2 // 2
    sides = {
        "scikit-fem, 300 samples": (300, measure(plain_samples, 300, warm_up=(3,), repeats=1)),
        "sgfem, 8,192 samples": (8192, measure(ours, 20, sg.MonteCarlo(8192))),
        "sgfem on one thread, 8,192 samples": (8192, measure(ours, 20, sg.MonteCarlo(8192), 1, repeats=1)),
    }
    for name, (samples, side) in sides.items():
        deviation = abs(side.result[0] - truth)[centre] / side.result[1][centre] * samples**0.5
        show(
            name,
            side,
            f"{1e3 * side.seconds / samples:.2f} ms each; centre mean off by {deviation:.1f} standard errors",
        )
    peer, both, one = (side.seconds / samples for samples, side in sides.values())
    verdict("times faster", peer / both, at_least=5)
    verdict("times faster on one thread", peer / one, at_least=5)
