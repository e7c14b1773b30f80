"""Soize's matrix fields, beside GSTools and beside scikit-fem with PyAMG; and chaos beside sampling."""

import numpy as np
import skfem
from harness import measure, show, verdict
from scipy.stats import gamma, norm

import sgfem as sg

STEEL, DISPERSION = sg.Isotropic(young=2e11, poisson=0.3), 0.3


def scatter(tensors):
    """‖A − a‖/‖a‖ in the root mean square over the points."""
    mean = STEEL.stiffness(np.zeros((1, 3)))
    return np.sqrt(np.mean(np.sum((tensors - mean) ** 2, axis=(1, 2))) / np.sum(mean**2))


def our_field(count):
    points = np.random.default_rng(0).random((count, 3))
    return lambda: scatter(sg.MatrixField(STEEL, DISPERSION, 0.1).sample(points, 1, seed=0)[0])


def gstools_field(count):
    import gstools

    points, nu = np.random.default_rng(0).random((count, 3)), 7 / DISPERSION**2

    def work():
        # GSTools has no squared sinc. Its Gaussian model of the same integral length costs the same.
        germ, T = gstools.SRF(gstools.Gaussian(dim=3, integral_scale=0.1)), np.zeros((count, 6, 6))
        for seed, (i, j) in enumerate(zip(*np.triu_indices(6), strict=True)):
            u = germ(points.T, seed=seed)
            T[:, i, j] = u if i < j else np.sqrt(2 * gamma.ppf(norm.cdf(u), (nu - i) / 2))
        root = T @ np.linalg.cholesky(STEEL.stiffness(points[:1])).mT
        return scatter(root.mT @ root / nu)

    return work


def matrix_field():
    """A realisation of the 6×6 field at 100,000 points, beside 21 GSTools germs with gamma quantiles."""
    peer, own = measure(gstools_field, 100_000, warm_up=(100,), repeats=1), measure(our_field, 100_000)
    expected = sg.MatrixField(STEEL, DISPERSION, 0.1).tensor_dispersion()
    for name, side in (("GSTools", peer), ("sgfem", own)):
        show(name, side, f"dispersion of the tensor {side.result:.3f}, for {expected:.3f}")
    verdict("times faster", peer.seconds / own.seconds, at_least=10)
    verdict("peak memory in GB", own.peak / 1e9, at_most=1)


def beam(cells):
    return sg.box([0, 0, 0], [2, 1, 1], [2 * cells, cells, cells])


def our_samples(cells, samples):
    field = sg.MatrixField(STEEL, DISPERSION, 0.3)
    problem = sg.Elasticity(
        beam(cells), field, displacement={"left": 0.0}, traction={"right": (0.0, 0.0, -1e6)}
    )
    return lambda: (
        sg.solve(problem, sg.MonteCarlo(samples), {"work": sg.Compliance()}).outputs["work"].samples
    )


def plain_samples(cells, samples):
    """The tensors are drawn beforehand and not counted, nor are the basis and the load."""
    import pyamg

    mesh = beam(cells)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2()), intorder=2)
    load = skfem.LinearForm(lambda v, _: -1e6 * v[2]).assemble(basis.boundary("right"))
    free, points = basis.complement_dofs(basis.get_dofs("left")), basis.global_coordinates().value
    tensors = sg.MatrixField(STEEL, DISPERSION, 0.3).sample(points.reshape(3, -1).T, samples, seed=0)
    tensors = np.ascontiguousarray(np.moveaxis(tensors, 1, 3)).reshape(samples, 6, 6, *points.shape[1:])
    nodes, units = basis.doflocs.T[::3], np.eye(3)
    motions = np.stack(
        [x.ravel() for e in units for x in (np.tile(e, len(nodes)), np.cross(e, nodes))], axis=1
    )

    def strain(u):
        g = u.grad
        return np.array([g[0, 0], g[1, 1], g[2, 2], g[0, 1] + g[1, 0], g[1, 2] + g[2, 1], g[2, 0] + g[0, 2]])

    form = skfem.BilinearForm(lambda u, v, w: np.einsum("icq,ijcq,jcq->cq", strain(v), w.A, strain(u)))

    def compliance(A):
        matrix = form.assemble(basis, A=A)[free][:, free].tobsr((3, 3))
        solver = pyamg.smoothed_aggregation_solver(matrix, B=motions[free], smooth="energy")
        return load[free] @ solver.solve(load[free], tol=1e-8, accel="cg", maxiter=500)

    return lambda: np.array([compliance(A) for A in tensors])


def solid_sample():
    """A sample of a cantilever with 54,243 unknowns, beside scikit-fem assembly and PyAMG set up for each."""
    peer = measure(plain_samples, 10, 3, warm_up=(3, 1), repeats=1)
    own = measure(our_samples, 10, 96, warm_up=(5, 2), repeats=1)
    for name, side in (("scikit-fem and PyAMG", peer), ("sgfem", own)):
        work = side.result
        error = work.std(ddof=1) / len(work) ** 0.5
        show(
            f"{name}, {len(work)} samples",
            side,
            f"{side.seconds / len(work):.2f} s each; compliance {work.mean():.0f} ± {error:.0f}",
        )
    verdict("times faster", peer.seconds / len(peer.result) / (own.seconds / len(own.result)), at_least=5)
