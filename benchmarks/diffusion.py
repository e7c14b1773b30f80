"""The reference problem at 64² cells, with a chaos of a given size, in units of a SuperLU solve."""

from math import comb

import numpy as np
import skfem
from harness import measure, show, verdict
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


def yardstick(terms):
    problem = reference_problem(CELLS, 20)
    mesh, centroid = problem.mesh, (np.array([[1 / 3], [1 / 3]]), np.array([0.5]))
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=centroid)
    modes = problem.conductivity.covariance.values(mesh.p[:, mesh.t].mean(axis=1).T)
    kappa = np.exp(0.2 + np.square(modes).sum(axis=1, keepdims=True) / 2)
    mean = skfem.BilinearForm(lambda u, v, _: kappa * dot(grad(u), grad(v))).assemble(basis)
    factor = splu(skfem.condense(mean, D=basis.get_dofs(), expand=False).tocsc())
    loads = np.random.default_rng(0).random((terms, factor.shape[0])).T
    threadpool_limits(1)  # SuperLU is serial, and BLAS threads only slow it
    return lambda: factor.solve(loads).shape


def galerkin():
    """20 modes at degree 3 (7.5 million unknowns), beside one SuperLU solve with a column for each term."""
    method = sg.Galerkin(modes=20, degree=3, rtol=1e-8)
    peer, both, one = (
        measure(yardstick, comb(23, 3), repeats=5),
        measure(ours, 20, method, repeats=5),
        measure(ours, 20, method, 1),
    )
    mean, std, info = both.result
    centre = len(mean) // 2
    errors = abs(mean[centre] / 0.075804 - 1), abs(std[centre] ** 2 / 0.0037881 - 1)
    show("SuperLU, factorisation not counted", peer)
    show(
        "sgfem", both, f"{info['iterations']} iterations; centre values within {max(errors):.0e} of the table"
    )
    show("sgfem on one thread", one)
    verdict("time in yardsticks", both.seconds / peer.seconds, at_most=2)
    verdict("peak memory in GB", both.peak / 1e9, at_most=1.5)
    verdict("all cores against one", one.seconds / both.seconds, at_least=1.6)
