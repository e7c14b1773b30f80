"""Expansions, exact covariances and Sobol indices, beside OpenTURNS, sampling and chaospy."""

import numpy as np
import skfem
from harness import measure, show, verdict
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

import sgfem as sg
from sgfem.validation.problems import reference_problem

KERNEL = sg.Matern(1.0, 0.5, 1.5)


def our_modes(cells):
    mesh = sg.box([0, 0], [1, 1], cells)

    def work():
        modes = sg.karhunen_loeve(KERNEL, mesh, 50)
        return modes.eigenvalues, modes.eigenfunctions(mesh.p.T).shape

    return work


def openturns_modes(cells):
    import openturns as ot

    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    square = sg.box([0, 0], [1, 1], cells)
    mesh, model = ot.Mesh(square.p.T, square.t.T.tolist()), ot.MaternModel([0.5, 0.5], [1.0], 1.5)

    def work():
        algorithm = ot.KarhunenLoeveP1Algorithm(mesh, model, 0.0)
        algorithm.setNbModes(50)
        algorithm.run()
        return (np.array(algorithm.getResult().getEigenvalues()),)

    return work


def karhunen_loeve():
    """50 modes of Matérn 3/2 with length 0.5 at the nodes, beside OpenTURNS' P1 algorithm with Spectra."""
    x, w = np.polynomial.legendre.leggauss(64)  # the reference is Nyström's method on a Gauss grid
    points, roots = (
        np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2) / 2,
        np.sqrt(np.outer(w, w).ravel()) / 2,
    )
    truth = np.linalg.eigvalsh(KERNEL(points) * roots * roots[:, None])[::-1][:50]
    sides = {
        "OpenTURNS, 5,041 nodes": measure(openturns_modes, 70, warm_up=(10,)),
        "sgfem, 5,041 nodes": measure(our_modes, 70),
        "sgfem, 501,264 nodes": measure(our_modes, 707, warm_up=(10,), repeats=1),
    }
    for name, side in sides.items():
        show(name, side, f"eigenvalues within {np.abs(side.result[0] / truth - 1).max():.1e}")
    peer, own, large = sides.values()
    verdict("times faster", peer.seconds / own.seconds, at_least=10)
    verdict("GB for 500,000 nodes", large.peak / 1e9, at_most=2)


def inner_vertices(mesh):
    return np.flatnonzero(np.linalg.norm(mesh.p[:, : mesh.nvertices], axis=0) <= 0.8 + 1e-9)


def exact_variance(size):
    mesh = sg.disc(1.0, size)
    problem = sg.Diffusion(mesh, dirichlet={"boundary": sg.WhiteNoise()})
    return lambda: sg.solve(problem).variance(mesh.p.T[inner_vertices(mesh)])


def sampled_variance(size, samples):
    mesh = sg.disc(1.0, size)

    def work():
        basis, rng = skfem.Basis(mesh, skfem.ElementTriP2()), np.random.default_rng(0)
        rim = basis.get_dofs().all()
        inner, matrix = basis.complement_dofs(rim), laplace.assemble(basis)
        root = cholesky(mass.assemble(basis.boundary())[rim][:, rim].toarray())
        factor, coupling = splu(matrix[inner][:, inner].tocsc(), "MMD_AT_PLUS_A"), matrix[inner][:, rim]
        squares = np.zeros(basis.N)
        for _ in range(samples // 500):
            values = solve_triangular(root, rng.standard_normal((len(rim), 500)))
            squares[inner] += np.square(factor.solve(coupling @ values)).sum(axis=1)
        return squares[inner_vertices(mesh)] / samples

    return work


def boundary_noise():
    """The variance field for r ≤ 0.8 under boundary white noise, beside sampling with one factorisation."""
    size = 0.08  # the coarsest disc on which the elements are well within 1 %
    mesh = sg.disc(1.0, size)
    squared = np.sum(mesh.p[:, inner_vertices(mesh)] ** 2, axis=0)
    truth = (1 + squared) / (1 - squared) / (2 * np.pi)
    # A variance from n samples has the relative error √(2/n), which is 1 % at 20,000.
    peer, own = measure(sampled_variance, size, 20_000, warm_up=(size, 500)), measure(exact_variance, size)
    for name, side in (("scikit-fem, 20,000 samples", peer), ("sgfem Exact", own)):
        errors = side.result / truth - 1
        show(name, side, f"error {np.sqrt(np.mean(errors**2)):.2%} rms, {np.abs(errors).max():.2%} at most")
    verdict("times faster", peer.seconds / own.seconds, at_least=20)


def small_expansion():
    return sg.solve(reference_problem(16, 5), sg.Galerkin(5, 3), {"total": sg.Integral()}).outputs["total"]


def our_statistics():
    output = small_expansion()
    return lambda: np.hstack([output.mean, output.variance, *output.sobol()[:2]])


def chaospy_statistics():
    import chaospy

    expansion = small_expansion().to_chaospy()
    return lambda: np.hstack(
        [f(*expansion) for f in (chaospy.E, chaospy.Var, chaospy.Sens_m, chaospy.Sens_t)]
    )


def sobol():
    """Mean, variance, and first and total Sobol indices of one expansion in 5 variables at degree 3."""
    peer, own = measure(chaospy_statistics, repeats=1), measure(our_statistics)
    show("chaospy", peer)
    show("sgfem", own, f"they differ by {np.abs(own.result / peer.result - 1).max():.0e}")
    verdict("times faster", peer.seconds / own.seconds, at_least=1000)
