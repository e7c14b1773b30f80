"""An equation and a field written as docs/how-to/extending.md says, under every method."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import scipy.sparse as sp
from twins import tensor_gauss

import sgfem as sg
from sgfem.fem.equation import Equation
from sgfem.fem.loads import Data
from sgfem.fem.model import Model
from sgfem.fem.operator import Operator
from sgfem.fem.space import Space
from sgfem.fem.terms import gradient_term, value_term
from sgfem.linalg.inverse import Inverse
from sgfem.mesh.parts import facets_of
from sgfem.mesh.quadrature import cell_patches, facet_patches


@dataclass(frozen=True, eq=False, repr=False)
class Fin(Equation):
    """−∇·κ∇u + reaction·u = source, with the outflow transfer·u through the right side."""

    mesh: object
    conductivity: object
    transfer: object
    reaction: object = 0.0
    source: object = 0.0
    dirichlet: dict = field(default_factory=lambda: {"left": 1.0})
    order: int | None = None
    quadrature: int | None = None

    def __post_init__(self):
        self._prepare_mesh()
        self._check(1, "source", "dirichlet")

    def discretise(self):
        space = Space(self.mesh, self.order or 2)
        data = Data(space, self.quadrature)
        data.fix("dirichlet", self.dirichlet)
        data.source("source", self.source)
        cells, side = (
            cell_patches(space.geometry),
            facet_patches(space.geometry, facets_of(self.mesh, "right")),
        )
        terms = [
            gradient_term("conductivity", space, self._cell_rule(space), self.conductivity),
            value_term("transfer", space, side.rule(2 * space.order), self.transfer),
            value_term("reaction", space, cells.rule(2 * space.order), self.reaction),
        ]
        return Model(Operator(terms), data)


class Fading(sg.LognormalField):
    def marginal(self, points, size):
        plain = super().marginal(points, size)
        return replace(plain, gain=plain.gain * np.exp(-points[:, 0]))


def lognormal(sigma, scale=1.0):
    return sg.LognormalField(sg.Modes([sigma]), scale)


# Each with the relative errors that it may leave in a mean and in a deviation.
METHODS = [
    (sg.Galerkin(1, 6), 1e-4, 1e-3),
    (sg.Galerkin(tolerance=1e-3), 2e-3, 2e-3),
    (sg.Collocation(1, 5), 1e-4, 1e-3),
    (sg.MonteCarlo(2048, qmc=True), 2e-3, 2e-2),
    (sg.Multilevel(5e-3, relative=True), 1.5e-2, 1e-1),
]
(Y, Z), WEIGHTS = tensor_gauss([20, 20])


def assert_law(problem, method, errors, **laws):
    """The value at x = 1 and the inflow at x = 0, against their values at the nodes of the Gauss rule."""
    end = [1.0] + [0.5] * (problem.mesh.dim() - 1)
    solution = sg.solve(problem, method, {"end": sg.PointValue(end), "outflow": sg.Flux("left")})
    for name, values in laws.items():
        mean, output = WEIGHTS @ values, solution.outputs[name]
        assert output.mean == pytest.approx(mean, rel=errors[0])
        assert output.std == pytest.approx(np.sqrt(WEIGHTS @ (values - mean) ** 2), rel=errors[1])
    assert solution.mean(end)[0] == pytest.approx(solution.outputs["end"].mean)


@pytest.mark.parametrize("sigma", [0.0, 0.3], ids=["fixed transfer", "random transfer"])
@pytest.mark.parametrize(("method", "errors"), [(x[0], x[1:]) for x in METHODS])
def test_a_robin_side_behind_a_fading_field(method, errors, sigma):
    problem = Fin(sg.box(0, 1, 8), Fading(sg.Modes([0.4])), lognormal(sigma, 2.0) if sigma else 2.0)
    transfer, resistance = 2 * np.exp(sigma * Z), (np.e - 1) * np.exp(-0.4 * Y)
    end = 1 / (1 + transfer * resistance)
    assert_law(problem, method, errors, end=end, outflow=-transfer * end)


@pytest.mark.parametrize(("method", "errors"), [(x[0], x[1:]) for x in METHODS])
def test_a_random_reaction_beside_a_fixed_conductivity(method, errors):
    problem, k = Fin(sg.box(0, 1, 8), 1.0, 0.0, lognormal(0.4, 2.0)), np.sqrt(2 * np.exp(0.4 * Y))
    assert_law(problem, method, errors, end=1 / np.cosh(k), outflow=-k * np.tanh(k))


@pytest.mark.parametrize(
    ("method", "errors"), [(sg.Galerkin(1, 4), (1e-3, 1e-2)), (sg.Collocation(1, 2), (1e-3, 1e-2))]
)
def test_three_terms_under_multigrid(method, errors):
    problem = Fin(sg.box([0] * 3, [1] * 3, 8), lognormal(0.3), lognormal(0.2, 2.0), 3.0)
    kappa, transfer = np.exp(0.3 * Y), 2 * np.exp(0.2 * Z)
    k = np.sqrt(3 / kappa)
    assert_law(problem, method, errors, end=1 / (np.cosh(k) + transfer / (kappa * k) * np.sinh(k)))


@pytest.mark.parametrize(
    ("method", "errors"), [(sg.Exact(), (1e-6, 1e-6)), *((x[0], x[1:]) for x in METHODS)]
)
def test_the_field_as_a_source_in_a_body_that_only_the_robin_side_holds(method, errors):
    """All of the source leaves through that side."""
    problem = Fin(sg.box(0, 1, 8), 1.0, 2.0, source=Fading(sg.Modes([0.4])), dirichlet={})
    assert_law(problem, method, errors, end=np.exp(0.4 * Y) * (1 - 1 / np.e) / 2)


def test_the_field_agrees_with_its_own_samples():
    field = Fading(sg.Modes([0.4]))
    samples = field.sample([1.0], 40_000, seed=0)
    assert field.mean([1.0]) == pytest.approx(np.exp(0.08 - 1))
    assert (samples.mean(), samples.std()) == pytest.approx(
        (field.mean([1.0])[0], field.std([1.0])[0]), rel=0.02
    )


def test_a_flux_counts_what_leaves_through_a_term_on_facets():
    solution = sg.solve(Fin(sg.box([0, 0], [1, 1], 2), 1.0, 2.0), outputs={"out": sg.Flux("right")})
    assert solution.outputs["out"].mean == pytest.approx(2 / 3)


def test_what_is_not_symmetric_is_refused():
    term = Fin(sg.box([0, 0], [1, 1], 2), 1.0, 2.0).discretise().operator.terms[0]
    with pytest.raises(sg.InputError, match="must be symmetric"):
        replace(term, G=np.array([[[[1.0, 0.5], [0.0, 1.0]]]]))
    with pytest.raises(sg.InputError, match="not symmetric"):
        Inverse(sp.csr_array([[2.0, 1.0], [0.0, 2.0]]), np.ones(2, bool))
