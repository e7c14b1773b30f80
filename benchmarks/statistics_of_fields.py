"""Expansions and exact variances, beside a few lines of scipy with the same error, on one thread."""

import numpy as np
import skfem
from fields import one_thread
from harness import measure, show
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import eigsh, splu
from skfem.models import laplace, mass

import sgfem as sg

KERNEL, MODES = sg.Matern(1.0, 0.5, 1.5), 50


def our_modes(cells):
    one_thread()
    mesh = sg.box([0, 0], [1, 1], cells)

    def work():
        modes = sg.karhunen_loeve(KERNEL, mesh, MODES)
        return modes.eigenvalues, modes.eigenfunctions(mesh.p.T).shape

    return work


def nystrom_modes(cells, order):
    """Nyström's method on a Gauss grid of that order, which only a box has."""
    one_thread()
    nodes = sg.box([0, 0], [1, 1], cells).p.T

    def work():
        x, w = np.polynomial.legendre.leggauss(order)
        points = (np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2) + 1) / 2
        roots = np.sqrt(np.outer(w, w).reshape(-1, 1)) / 2
        values, vectors = eigsh(KERNEL(points) * roots * roots.T, MODES, tol=1e-6)
        weights = roots * vectors / values
        at_nodes = [KERNEL(part, points) @ weights for part in np.array_split(nodes, len(nodes) // 128 + 1)]
        return values[::-1], np.vstack(at_nodes).shape

    return work


def karhunen_loeve():
    """50 modes of Matérn 3/2 with length 0.5 at the nodes, beside Nyström's method with the same error."""
    truth = measure(nystrom_modes, 2, 72, warm_up=(2, 10), repeats=1).result[0]

    def error(side):
        return np.abs(side.result[0] / truth - 1).max()

    for cells in (70, 707):
        options = {"repeats": 3 if cells < 100 else 1}
        own = measure(our_modes, cells, warm_up=(10,), **options)
        if cells < 100:
            tried = (
                n
                for n in range(24, 72, 4)
                if error(measure(nystrom_modes, 2, n, repeats=1)) < 1.2 * error(own)
            )
            order = next(tried)
        peer = measure(nystrom_modes, cells, order, warm_up=(10, 10), **options)
        for name, side in ((f"Nyström on {order}² points", peer), ("sgfem", own)):
            show(f"{name}, {(cells + 1) ** 2:,} nodes", side, f"eigenvalues within {error(side):.1e}")
        print(f"  => times faster: {peer.seconds / own.seconds:.2f}")


def inner_vertices(mesh):
    return np.flatnonzero(np.linalg.norm(mesh.p[:, : mesh.nvertices], axis=0) <= 0.8 + 1e-9)


def our_variance(size):
    one_thread()
    mesh = sg.disc(1.0, size)
    problem = sg.Diffusion(mesh, dirichlet={"boundary": sg.WhiteNoise()})
    return lambda: sg.solve(problem).variance(mesh.p.T[inner_vertices(mesh)])


def scipy_variance(size):
    """One factorisation, and a solve for each unknown on the rim."""
    one_thread()
    mesh = sg.disc(1.0, size)

    def work():
        basis = skfem.Basis(mesh, skfem.ElementTriP2())
        rim = basis.get_dofs().all()
        inner, matrix = basis.complement_dofs(rim), laplace.assemble(basis)
        root = cholesky(mass.assemble(basis.boundary())[rim][:, rim].toarray())
        factor = splu(matrix[inner][:, inner].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        responses = factor.solve(matrix[inner][:, rim] @ solve_triangular(root, np.eye(len(rim))))
        variance = np.zeros(basis.N)
        variance[inner] = np.square(responses).sum(axis=1)
        return variance[inner_vertices(mesh)]

    return work


def boundary_noise():
    """The variance for r ≤ 0.8 under white noise on the circle, beside the same sum in scipy."""
    size = 0.04
    mesh = sg.disc(1.0, size)
    squared = np.sum(mesh.p[:, inner_vertices(mesh)] ** 2, axis=0)
    truth = (1 + squared) / (1 - squared) / (2 * np.pi)
    peer, own = measure(scipy_variance, size), measure(our_variance, size)
    for name, side in (("scikit-fem and SuperLU", peer), ("sgfem Exact", own)):
        show(name, side, f"error {np.abs(side.result / truth - 1).max():.1e} at most")
    print(f"  => times faster: {peer.seconds / own.seconds:.2f}")
