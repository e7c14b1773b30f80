"""Each example runs, draws its figure, and gives a number that is known from elsewhere."""

import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.special import kv

ROOT = Path(__file__).parents[2]


@pytest.fixture
def numbers(request, tmp_path):
    """What the example that the test is named after returns."""
    name = request.node.name.removeprefix("test_")
    returned = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    return returned


@pytest.mark.slow
def test_disc_correlations(numbers):
    assert numbers["variance at r = 0.5"] == pytest.approx(1.25 / 0.75 / (2 * np.pi), rel=1e-4)
    assert numbers["largest error"] < 1e-3


@pytest.mark.slow
def test_elastic_half_plane(numbers):
    for alpha in (0.5, 2, 1000):
        beta = alpha / (alpha + 2)
        exact = (1 + beta + beta**2) / (2 * np.pi)
        assert numbers[f"variance of u₂ at depth 1, α = {alpha}"] == pytest.approx(exact, rel=1e-4)
    assert numbers["largest error"] < 1e-3


@pytest.mark.slow
def test_recover_alpha(numbers):
    for alpha in (1, 2, 5):
        error = numbers[f"α = {alpha} standard error"]
        assert abs(numbers[f"α = {alpha} found as"] - alpha) < 4 * error < 0.08 * alpha


@pytest.mark.slow
def test_aquifer_discharge(numbers):
    mesh = meshio.read(ROOT / "meshes" / "aquifer.msh")
    corners = mesh.points[mesh.cells_dict["triangle"], :2]
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
    # The water balance. The well is a polygon, so it takes a little less than its 25 litres a second.
    balance = numbers["mean inflow from the upland"] + 8e-9 * area - 0.025
    assert numbers["mean discharge"] == pytest.approx(balance, abs=2e-4)
    assert abs(numbers["mean discharge"] - numbers["sampled mean"]) < 4 * numbers["its standard error"]
    assert numbers["standard deviation"] == pytest.approx(numbers["sampled standard deviation"], rel=0.2)


@pytest.mark.slow
def test_footing_settlement(numbers):
    # Steinbrenner's factors for a strip on a layer of three widths. They assume the stresses of a half-plane.
    first, second = np.log(1 + 6**2) / (2 * np.pi), 6 * np.arctan(1 / 6) / (2 * np.pi)
    settlement = 4 * 200 / 30 * (1 - 0.3**2) * (first + (1 - 0.6) / 0.7 * second)
    assert numbers["settlement under the mean modulus (mm)"] == pytest.approx(settlement, rel=0.1)
    assert numbers["index for 20 mm"] == pytest.approx(numbers["sampled index for 20 mm"], abs=0.1)
    assert numbers["settlement to allow for the target (mm)"] < numbers["the same with one modulus (mm)"]


@pytest.mark.slow
def test_bracket_stress(numbers):
    # Beam theory, which knows nothing of the fillet: 4 kN on a lever of 80 mm, 9 mm above the neutral axis.
    bending = 4000 * 0.08 * 0.009 / (0.05 * 0.02**3 / 12)
    assert numbers["mean stress above the fillet"] == pytest.approx(bending, rel=0.15)
    slack = 4 * numbers["its standard error"]
    assert 1 < numbers["mean compliance / nominal"] < 1 / (1 - 0.2**2) + slack


@pytest.mark.slow
def test_hydrophones(numbers):
    omega = 2 * np.pi * 100 / 1500
    decay = 1j * omega / np.sqrt(1 + 1.5j * omega)
    exact = -kv(0, 10 * decay).imag / np.angle(decay)
    assert numbers["coherence at 10 m and 100 Hz"] == pytest.approx(exact, abs=2e-3)
    assert numbers["largest error"] < 1e-2
    assert numbers["Poisson standard deviation"] == pytest.approx(numbers["Gaussian standard deviation"])


@pytest.mark.slow
def test_travel_times(numbers):
    assert numbers["largest error of the mean residence time"] < 0.02
    assert (
        numbers["exceeded nine times in ten"]
        < numbers["median travel time"]
        < 2 * numbers["in uniform ground"]
    )
