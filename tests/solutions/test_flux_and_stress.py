"""The flux, the stress outputs and the strain energy, against rods and bars whose solutions are known."""

import pickle

import numpy as np
import pytest

import sgfem as sg

SIGMA = 0.4
FACTOR = sg.LognormalField(sg.Modes([SIGMA]), scale=2.0)  # one number, the same everywhere
MEAN = 2 * np.exp(SIGMA**2 / 2)
STD = MEAN * np.sqrt(np.expm1(SIGMA**2))
SQUARE, POINTS = sg.box([0, 0], [1, 1], 3), np.array([[0.2, 0.3], [0.9, 0.55]])
METHODS = [
    (sg.Galerkin(1, 6), 1e-6),
    (sg.Collocation(1, 6), 1e-6),
    (sg.Galerkin(tolerance=0.01), 0.02),
    (sg.MonteCarlo(2048, qmc=True), 0.03),
    (sg.Multilevel(0.02), 0.08),
]


def cell(conductivity, datum=0.0, mesh=SQUARE, **options):
    return sg.Diffusion(mesh, conductivity, dirichlet={"left": datum + 1, "right": datum}, **options)


def bar(young, mesh=SQUARE, **loads):
    held = {"left": (0.0, None), "bottom": (None, 0.0)} | loads.pop("displacement", {})
    return sg.Elasticity(
        mesh, sg.Isotropic(young=young, poisson=0.25), displacement=held, plane="stress", **loads
    )


@pytest.mark.parametrize(("method", "rtol"), METHODS)
def test_the_flux_has_the_scatter_of_the_conductivity(method, rtol):
    flux = sg.solve(cell(FACTOR, 500.0), method, {"out": sg.Flux("right")}).flux()
    np.testing.assert_allclose(flux.mean(POINTS), [[MEAN, 0]] * 2, rtol=rtol, atol=1e-6)
    np.testing.assert_allclose(flux.std(POINTS), [[STD, 0]] * 2, rtol=rtol, atol=1e-6)


def test_the_flux_along_a_rough_rod_is_what_enters_it():
    kappa = sg.LognormalField(sg.Exponential(1.0, 0.1))
    rod = sg.Diffusion(sg.box(0, 1, 40), kappa, dirichlet={"right": 0.0}, neumann={"left": 3.0}, order=1)
    flux = sg.solve(rod, sg.MonteCarlo(32), flux=True).flux()
    np.testing.assert_allclose(flux.sample([0.11, 0.52, 0.93], 32), 3.0, rtol=1e-9)


@pytest.mark.parametrize(
    ("kappa", "expected"),
    [
        (lambda p: 1 + p[:, 1], [[1.3, 0], [1.55, 0]]),
        ({lambda p: p[:, 1] < 1 / 3: 4.0, lambda p: p[:, 1] > 1 / 3: np.diag([2.0, 7.0])}, [[4, 0], [2, 0]]),
    ],
)
def test_the_flux_in_given_layers(kappa, expected):
    np.testing.assert_allclose(sg.solve(cell(kappa)).flux().mean(POINTS), expected, atol=1e-10)


def test_the_flux_of_a_tensor_turns_away_from_the_gradient():
    plane = sg.Diffusion(SQUARE, [[2.0, 0.5], [0.5, 1.0]], dirichlet={"boundary": lambda p: p @ [1.0, 2.0]})
    np.testing.assert_allclose(sg.solve(plane).flux().mean(POINTS), [[-3.0, -2.5]] * 2)


def test_a_flux_is_saved_once_it_is_found(tmp_path):
    head = sg.solve(cell(FACTOR), sg.Galerkin(1, 6))
    head.save(tmp_path / "head.h5")
    for copy in (sg.load(tmp_path / "head.h5"), pickle.loads(pickle.dumps(head))):
        with pytest.raises(sg.InputError, match="flux=True"):
            copy.flux()
    head.flux()
    head.save(tmp_path / "head.h5")
    assert sg.load(tmp_path / "head.h5").flux().std(POINTS)[0, 0] == pytest.approx(STD, rel=1e-6)


def test_a_flux_is_not_found_from_a_function_that_has_changed():
    rain = 1.0
    head = sg.solve(cell(FACTOR, source=lambda p: rain + 0 * p[:, 0]), sg.Galerkin(1, 3))
    rain = 2.0
    with pytest.raises(sg.InputError, match="other values now"):
        head.flux()


def test_a_checkpoint_is_left_alone_by_the_flux(tmp_path):
    head = sg.solve(cell(FACTOR), sg.MonteCarlo(32, checkpoint=tmp_path / "run.h5"))
    before = (tmp_path / "run.h5").read_bytes()
    assert head.flux().mean(POINTS)[0, 0] > 1 and (tmp_path / "run.h5").read_bytes() == before


@pytest.mark.parametrize(
    "kappa",
    [
        sg.LognormalField(sg.Matern(1.0, 0.6, 2.5)),
        sg.MatrixField(np.diag([1.0, 3.0]), 0.3, 2.0),
        {lambda p: p[:, 0] < 1 / 3: FACTOR, lambda p: p[:, 0] > 1 / 3: np.diag([2.0, 7.0])},
    ],
)
def test_a_realisation_keeps_darcys_law(kappa):
    def defect(u):
        k, gradient = u.coefficient(POINTS), u.gradient(POINTS)
        stressed = k[:, None] * gradient if k.ndim == 1 else np.einsum("nab,nb->na", k, gradient)
        return np.abs(u.flux(POINTS) + stressed).max()

    outputs = {"defect": defect, "size": lambda u: u.flux(POINTS)[0, 0]}
    found = sg.solve(cell(kappa, 9.0, order=1), sg.MonteCarlo(20), outputs).outputs
    assert found["defect"].samples.max() < 1e-10 and found["size"].std > 0.01


def test_a_coefficient_between_quadrature_points():
    kappa = sg.LognormalField(sg.Modes([lambda p: p[:, 0]]), scale=lambda p: np.exp(p[:, 1]))
    outputs = {f"{i}": lambda u, i=i: np.log(u.coefficient(POINTS)[i]) for i in (0, 1)}
    logs = [x.samples for x in sg.solve(cell(kappa), sg.MonteCarlo(8), outputs).outputs.values()]
    np.testing.assert_allclose((logs[0] - 0.3) / 0.2, (logs[1] - 0.55) / 0.9, rtol=1e-9)


@pytest.mark.parametrize(("method", "rtol"), METHODS)
def test_stress_and_energy_of_a_stretched_bar(method, rtol):
    problem = bar(FACTOR, displacement={"right": (0.1, None)})
    u = sg.solve(problem, method, {"along": sg.Stress([0.4, 0.5], 0), "across": sg.Stress([0.4, 0.5], 1)})
    along, across = u.outputs.values()
    assert (along.mean, along.std) == pytest.approx((0.1 * MEAN, 0.1 * STD), rel=3 * rtol)
    assert abs(across.mean) + across.std < 1e-6
    np.testing.assert_allclose(u.strain_energy(POINTS), MEAN * 0.1**2 / 2, rtol=3 * rtol)


@pytest.mark.parametrize(("method", "rtol"), METHODS)
def test_the_energy_under_a_random_pull(method, rtol):
    pull = sg.GaussianField(sg.Modes([0.5]), mean=1.0)
    u = sg.solve(bar(FACTOR, traction={"right": (pull, 0.0)}), method, {"s": sg.Stress([0.4, 0.5], 0)})
    assert (u.outputs["s"].mean, u.outputs["s"].std) == pytest.approx((1.0, 0.5), rel=max(rtol, 1e-5))
    np.testing.assert_allclose(u.strain_energy(POINTS), 1.25 / 2 * MEAN / 4, rtol=max(rtol, 1e-5))


def test_the_energy_under_noise_is_that_of_the_closed_form():
    noise = sg.GaussianField(sg.SquaredExponential(1.0, 0.7), mean=0.3)
    disc = sg.Elasticity(sg.disc(1.0, 0.25), sg.Isotropic(lam=2.0, mu=1.0), displacement={"boundary": noise})
    u, exact = (
        sg.solve(disc, outputs={"s": sg.Stress(POINTS[0], 2)}),
        sg.analytic.LameDisc(1.0, 2.0, 1.0, noise),
    )
    np.testing.assert_allclose(u.strain_energy(POINTS / 2), exact.strain_energy(POINTS / 2), rtol=2e-3)
    assert u.outputs["s"].std == pytest.approx(exact.stress().std(POINTS[0])[0, 2], rel=2e-3)


@pytest.mark.parametrize("young", [3.0, FACTOR])
@pytest.mark.parametrize("shape", ["simplex", "tensor"])
def test_the_largest_stress_of_a_bent_bar_is_at_its_edge(young, shape):
    mesh = sg.box([0, 0], [1, 1], 2, shape)
    bent = sg.Elasticity(
        mesh,
        sg.Isotropic(young=young, poisson=0.25),
        traction={"right": (lambda p: 1 + 4 * p[:, 1], 0.0), "left": (lambda p: -1 - 4 * p[:, 1], 0.0)},
        plane="stress",
    )
    outputs = {"all": sg.MaxVonMises(), "low": sg.MaxVonMises(lambda p: p[:, 1] < 0.5)}
    found = sg.solve(bent, sg.MonteCarlo(4), outputs).outputs
    np.testing.assert_allclose([found["all"].samples, found["low"].samples], [[5] * 4, [3] * 4], rtol=1e-7)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: sg.solve(bar(1.0)).flux(), "Diffusion"),
        (lambda: sg.solve(cell(1.0)).gradient().flux(), "Diffusion"),
        (lambda: sg.solve(cell(1.0)).flux().von_mises(), "Elasticity"),
        (lambda: sg.solve(cell(1.0)).strain_energy(POINTS), "Elasticity"),
        (lambda: sg.solve(cell(1.0), outputs={"s": sg.Stress([0.5, 0.5], 0)}), "Elasticity only"),
        (lambda: sg.solve(bar(1.0), outputs={"s": sg.Stress([0.5, 0.5], 3)}), "0 to 2"),
        (lambda: sg.solve(bar(1.0), outputs={"q": lambda u: u.flux([0.5, 0.5])}), "Diffusion"),
    ],
)
def test_refusals(question, message):
    with pytest.raises(sg.InputError, match=message):
        question()


def test_a_statistic_at_a_well_is_warned_of(tmp_path):
    head = sg.solve(cell(1.0, point_sources=[((1 / 3, 1 / 3), -1.0)]))
    head.save(tmp_path / "head.h5")
    head.write(tmp_path / "head.vtu")
    assert head.mean([0.8, 0.8]) < 0.2
    for solution in (head, sg.load(tmp_path / "head.h5").flux()):
        with pytest.warns(sg.AccuracyWarning, match="point_sources.*infinite"):
            solution.mean([1 / 3, 1 / 3])
