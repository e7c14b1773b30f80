"""Rough and short-ranged problems, with moments from a twin that shares no solver or sampler with sgfem.

The twin takes the exact covariance at the centroids, scrambled Sobol points on its eigenvectors, scikit-fem's
shape functions and LAPACK's banded solver. `python tests/rough_problems.py NAME ...` writes its moments to
tests/methods/data, which takes some minutes for each.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.linalg import solveh_banded
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import gamma, qmc

import sgfem as sg

DATA = Path(__file__).parent / "methods" / "data"
PLANE_STRAIN = np.array([[0.7, 0.3, 0], [0.3, 0.7, 0], [0, 0, 0.2]]) / 0.52  # for E = 1 and ν = 0.3
DISPERSION = 0.3
CORRELATIONS = {
    "exponential": lambda x: np.exp(-cdist(x, x)),
    "matern": lambda x: (1 + 3**0.5 * cdist(x, x)) * np.exp(-(3**0.5) * cdist(x, x)),
    "soize": lambda x: np.prod(np.sinc((x[:, None] - x) / 2), axis=2) ** 2,
}


@dataclass(frozen=True)
class Rough:
    """A "source" has f = 1 and u = 0 all round. A "cell" or "plate" has u = 1 left and u = 0 right."""

    kind: str
    kernel: str
    variance: float
    length: float
    power: int  # the twin takes 2^power samples
    cells: int = 32
    dim: int = 2

    @property
    def mesh(self):
        return sg.box([0] * self.dim, [1] * self.dim, self.cells)

    def problem(self):
        """The problem for sgfem, and its outputs."""
        if self.kernel == "soize":
            field = sg.MatrixField(PLANE_STRAIN, DISPERSION, self.length)
        else:
            nu = 1.5 if self.kernel == "matern" else 0.5
            field = sg.LognormalField(sg.Matern(self.variance, self.length, nu))
        if self.kind == "plate":
            material = field if self.kernel == "soize" else sg.Isotropic(young=field, poisson=0.3)
            ends = {"left": (1.0, 0.0), "right": 0.0}
            outputs = {"whole": sg.Flux("right", 0), "centre": sg.PointValue([0.5, 0.5], 0)}
            return sg.Elasticity(self.mesh, material, displacement=ends, order=1), outputs
        centre = sg.PointValue([0.5] * self.dim)
        if self.kind == "source":
            problem = sg.Diffusion(self.mesh, field, 1.0, {"boundary": 0.0}, order=1)
            return problem, {"whole": sg.Integral(), "centre": centre}
        problem = sg.Diffusion(self.mesh, field, dirichlet={"left": 1.0, "right": 0.0}, order=1)
        return problem, {"whole": sg.Flux("right"), "centre": centre}


PROBLEMS = {
    "source_0.3": Rough("source", "exponential", 1.0, 0.3, 18),
    "source_0.1": Rough("source", "exponential", 1.0, 0.1, 17),
    "cell_0.3": Rough("cell", "exponential", 1.0, 0.3, 16),
    "cell_0.1": Rough("cell", "exponential", 1.0, 0.1, 16),
    "cell_matern": Rough("cell", "matern", 1.0, 0.25, 16),
    "cell_variance_3": Rough("cell", "exponential", 3.0, 0.2, 17),
    "cell_3d": Rough("cell", "exponential", 1.0, 0.3, 15, cells=8, dim=3),
    "modulus": Rough("plate", "exponential", 0.5, 0.2, 16, cells=16),
    "matrix": Rough("plate", "soize", 1.0, 0.25, 16, cells=16),
    "source_variance_3": Rough("source", "exponential", 3.0, 0.2, 18),
}


def soize_matrices(germs):
    """Matrices (cells, 3, 3, n) of the mean PLANE_STRAIN, from germs (6, cells, n)."""
    nu, scores, T = 4 / DISPERSION**2, np.linspace(-7, 7, 4001), np.zeros((3, 3, *germs.shape[1:]))
    for i, j, germ in zip(*np.triu_indices(3), germs, strict=True):
        T[i, j] = (
            germ if i < j else np.interp(germ, scores, np.sqrt(2 * gamma((nu - i) / 2).ppf(ndtr(scores))))
        )
    factor = np.einsum("kjcn,ij->kicn", T, np.linalg.cholesky(PLANE_STRAIN))
    return np.einsum("kicn,kjcn->cijn", factor, factor) / nu


def twin(case):
    """The means and deviations of the values at the vertices, and then of the two outputs."""
    mesh, plate = case.mesh, case.kind == "plate"
    basis = skfem.Basis(mesh, mesh.elem(), intorder=1)
    x, volumes, c = mesh.p.T, basis.dx.sum(axis=1), 2 if plate else 1
    g = np.stack([function[0].grad[:, :, 0].T for function in basis.basis], axis=2)  # (cells, dim, nodes)
    if plate:
        B = np.zeros((len(g), 3, 3, 2))
        B[:, 0, :, 0], B[:, 1, :, 1], B[:, 2, :, 0], B[:, 2, :, 1] = g[:, 0], g[:, 1], g[:, 1], g[:, 0]
    B = B.reshape(len(g), 3, 6) if plate else g
    if case.kernel == "soize":
        local = np.einsum("c,cai,cbj->cabij", volumes, B, B).reshape(len(g), 9, 6, 6)
    else:
        local = np.einsum("c,cai,ab,cbj->cij", volumes, B, PLANE_STRAIN if plate else np.eye(case.dim), B)[
            :, None
        ]

    # The unknowns are renumbered row by row, so that the matrix is banded.
    dofs = (mesh.t.T[:, :, None] * c + np.arange(c)).reshape(len(g), -1)
    on_edge = (x == 0) | (x == 1)
    fixed = np.repeat(on_edge.any(axis=1) if case.kind == "source" else on_edge[:, 0], c)
    given = np.outer(x[:, 0] == 0, np.eye(c)[0]).ravel() * (case.kind != "source")
    order = np.array([k for k in (np.lexsort(x.T)[:, None] * c + np.arange(c)).ravel() if not fixed[k]])
    number = np.full(len(fixed), -1)
    number[order] = np.arange(len(order))
    i, j, entry = np.broadcast_arrays(
        dofs[:, None, :, None],
        dofs[:, None, None, :],
        np.arange(local[..., 0, 0].size).reshape(-1, local.shape[1], 1, 1),
    )
    lower = (number[j] >= 0) & (number[i] >= number[j]) & (np.abs(local) > 1e-13)
    below = (number[i] - number[j])[lower]
    band = below.max() + 1
    assemble = sp.csr_array(
        (local[lower], (number[j][lower] * band + below, entry[lower])), (len(order) * band, entry.max() + 1)
    )
    lift = sp.csr_array(((local * given[j]).ravel(), (i.ravel(), entry.ravel())))
    weights = np.bincount(mesh.t.ravel(), np.tile(volumes, len(mesh.t))) / len(mesh.t)
    loads = np.repeat(weights, c) * (case.kind == "source")
    centre = c * np.argmin(np.linalg.norm(x - 0.5, axis=1))

    values, vectors = np.linalg.eigh(CORRELATIONS[case.kernel](x[mesh.t].mean(axis=0) / case.length))
    root = (vectors * np.sqrt(case.variance * values.clip(0)))[:, ::-1].astype(np.float32)
    copies, rng, sums = 6 if case.kernel == "soize" else 1, np.random.default_rng(0), 0
    sobol = qmc.Sobol(192, rng=rng)
    for _ in range(2**case.power // 256):
        z = rng.standard_normal((len(root) * copies, 256), dtype=np.float32)
        z[:192] = ndtri(sobol.random(256) + 2.0**-31).T
        fields = (root @ z.reshape(len(root), -1)).astype(float).reshape(len(root), copies, 256)
        coefficients = (soize_matrices(fields.swapaxes(0, 1)) if copies > 1 else np.exp(fields)).reshape(
            -1, 256
        )
        forces, u = lift @ coefficients, np.tile(given[:, None], 256)
        matrices = np.ascontiguousarray((assemble @ coefficients).T).reshape(256, -1, band)
        for k, matrix in enumerate(matrices):
            right = (loads - forces[:, k])[order]
            u[order, k] = solveh_banded(matrix.T, right, overwrite_ab=True, lower=True, check_finite=False)
        # The flux through a cell is the work of the given values on the inner forces.
        whole = weights @ u if case.kind == "source" else np.sum(forces * u, axis=0)
        sums = sums + np.stack([np.vstack([u, whole, u[centre]]) ** k for k in (1, 2)]).sum(axis=2)
    mean, square = sums / 2**case.power
    return np.stack([mean, np.sqrt((square - mean**2).clip(0))])


def reference(name):
    return np.load(DATA / f"{name}.npy").astype(float)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        np.save(DATA / f"{name}.npy", twin(PROBLEMS[name]).astype(np.float32))
