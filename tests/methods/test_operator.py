"""The matrix-free Galerkin operator against matrices built from the definition."""

import chaospy
import numpy as np
import pytest
import skfem
from scipy.stats import gamma, norm
from twins import hermite_values, kronecker_sum, stiffness, tensor_gauss

import sgfem as sg
from sgfem.chaos.indices import best_terms, total_degree
from sgfem.linalg.lanes import as_block, block
from sgfem.methods.galerkin.coupled import CoupledSystem
from sgfem.stochastic.inputs import discrete_fields
from sgfem.stochastic.variables import GaussianData, Variables

MODES = [lambda x: 0.7 + 0 * x[:, 0], lambda x: 0.5 * np.sin(3 * x[:, 0]), lambda x: 0.6 * x[:, -1] - 0.2]


def assert_equal_operators(problem, modes, terms, twin, tolerance):
    model = problem.discretise()
    variables = Variables(
        [field.truncated(modes) for field in discrete_fields([model])], GaussianData.of(model, modes, {})
    )
    x = np.random.default_rng(0).normal(size=(model.space.size, len(terms)))
    product = block(*x.shape)
    CoupledSystem(model, variables, {}).operator(terms)(as_block(x), product)
    expected = twin @ x.ravel()
    assert np.abs(product[:, : len(terms)].ravel() - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("floor", [0.0, 0.5])
@pytest.mark.parametrize(
    ("mesh", "element", "terms"),
    [
        (sg.box([0, 0], [1, 2], 3), skfem.ElementTriP2(), total_degree(3, 3)),
        (
            sg.box([0, 0], [1, 1], 12),
            skfem.ElementTriP1(),
            best_terms(np.array([0.9, 0.3, 0.2]), np.full(3, 4), 9),
        ),
        (sg.box([0, 0, 0], [1, 1, 1], 2, "tensor"), skfem.ElementHex1(), total_degree(3, 1)),
    ],
)
def test_lognormal_operator_is_the_sum_of_kronecker_products(mesh, element, terms, floor):
    order = 2 if isinstance(element, skfem.ElementTriP2) else 1
    problem = sg.Diffusion(mesh, sg.LognormalField(sg.Modes(MODES), 1.3, floor), order=order, quadrature=2)
    twin = kronecker_sum(skfem.Basis(problem.mesh, element, intorder=2), terms.indices, MODES, 1.3, floor)
    assert_equal_operators(problem, 3, terms, twin, 1e-12)


def test_affine_operator_with_mixed_distributions():
    laws = [chaospy.Uniform(-1, 2), chaospy.Gamma(3, 0.5), chaospy.Beta(2, 5)]
    modes = [MODES[0], lambda x: x[:, 0], MODES[2]]
    problem = sg.Diffusion(sg.box([0, 0], [1, 1], 3), sg.AffineField(2.0, modes, laws), order=1, quadrature=2)
    terms, basis = total_degree(3, 2), skfem.Basis(problem.mesh, skfem.ElementTriP1(), intorder=2)
    nodes, weights = chaospy.generate_quadrature(3, chaospy.J(*laws), rule="gaussian")
    tables = [chaospy.generate_expansion(2, law, normed=True)(y) for law, y in zip(laws, nodes, strict=True)]
    psi = np.prod([table[degrees] for table, degrees in zip(tables, terms.indices.T, strict=True)], axis=0)
    twin = np.kron(stiffness(basis, lambda x: np.full(len(x), 2.0)), np.eye(len(terms)))
    for mode, y in zip(modes, nodes, strict=True):
        twin += np.kron(stiffness(basis, mode), (psi * weights * y) @ psi.T)
    assert_equal_operators(problem, 3, terms, twin, 1e-12)


def soize_matrices(germs, size, dispersion):
    """G (n, size, size) from the definition, for germs (entries, n)."""
    nu, T = (size + 1) / dispersion**2, np.zeros((germs.shape[1], size, size))
    for (i, j), u in zip(zip(*np.triu_indices(size), strict=True), germs, strict=True):
        law = gamma((nu - i) / 2)
        T[:, i, j] = u if i < j else np.sqrt(2 * np.where(u < 0, law.ppf(norm.cdf(u)), law.isf(norm.sf(u))))
    return T.mT @ T / nu


def test_matrix_field_operator_in_elasticity_is_its_quadrature():
    mean = np.array([[3.0, 1.0, 0.3], [1.0, 2.0, -0.2], [0.3, -0.2, 0.8]])
    problem = sg.Elasticity(sg.box([0, 0], [1, 1], 2), sg.MatrixField(mean, 0.4, np.inf), order=1)
    terms = total_degree(6, 2)
    nodes, weights = tensor_gauss([14, 4, 4, 14, 4, 14])
    lower, psi = np.linalg.cholesky(mean), hermite_values(terms.indices, nodes)
    A = lower @ soize_matrices(nodes, 3, 0.4) @ lower.T
    basis = skfem.Basis(problem.mesh, skfem.ElementVector(skfem.ElementTriP1()))

    def strains(u):
        return u.grad[0, 0], u.grad[1, 1], u.grad[0, 1] + u.grad[1, 0]

    twin = 0
    for i, j in np.ndindex(3, 3):
        part = skfem.BilinearForm(lambda u, v, _, i=i, j=j: strains(v)[i] * strains(u)[j]).assemble(basis)
        twin += np.kron(part.toarray(), (psi * weights * A[:, i, j]) @ psi.T)
    assert_equal_operators(problem, 1, terms, twin, 1e-10)


def test_matrix_field_operator_keeps_the_variance_that_its_modes_drop():
    """Two modes a germ, on two cells. In each, a germ is a·y plus an independent rest."""
    mesh, field = sg.box([0, 0], [1, 1], 1), sg.MatrixField(np.eye(2), 0.5, 0.7)
    problem, terms = sg.Diffusion(mesh, field, order=1), total_degree(6, 2)
    amplitudes = discrete_fields([problem.discretise()])[0].truncated(2).amplitudes
    assert np.square(amplitudes).sum(axis=1).max() < 0.99
    # For each germ, E[ψ_α(y)·ψ_β(y)·He_m(U)] turns an expansion of G in the He_m(U) into the Galerkin matrix.
    u, w = tensor_gauss([12] * 3)
    he = np.array([hermite_values(np.arange(5)[:, None], row[None]) for row in u])
    moments = np.einsum("nij,n,an,bn,cn->ijabc", soize_matrices(u, 2, 0.5), w, *he, optimize=True)
    y, v = tensor_gauss([5] * 3)
    twin = 0
    for cell, a in enumerate(amplitudes):
        powers = hermite_values(np.arange(5)[:, None], (a @ y[:2] + np.sqrt(1 - a @ a) * y[2])[None])
        psi = [hermite_values(terms.indices[:, germ::3], y[:2]) for germ in range(3)]
        factors = [np.einsum("pn,qn,mn,n->mpq", x, x, powers, v) for x in psi]
        blocks = np.einsum("ijabc,apq,bpq,cpq->ijpq", moments, *factors, optimize=True)
        basis = skfem.Basis(problem.mesh, skfem.ElementTriP1(), elements=np.array([cell]))
        for i, j in np.ndindex(2, 2):
            part = skfem.BilinearForm(lambda u, v, _, i=i, j=j: v.grad[i] * u.grad[j]).assemble(basis)
            twin += np.kron(part.toarray(), blocks[i, j])
    assert_equal_operators(problem, 2, terms, twin, 1e-10)
