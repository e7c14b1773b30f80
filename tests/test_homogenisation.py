import numpy as np
import pytest

import sgfem as sg

MEAN = np.array([[3.0, 1.0, 0.3], [1.0, 2.0, -0.2], [0.3, -0.2, 0.8]])
BOX = sg.box([0, 0], [2, 1], [6, 3])


@pytest.mark.parametrize("boundary", ["displacement", "traction"])
def test_a_uniform_material_is_its_own_apparent_stiffness(boundary):
    solid = np.diag([4.0, 5, 6, 1, 2, 3]) + 0.2
    for mesh, material in ((BOX, MEAN), (sg.box([0] * 3, [1, 2, 3], 1), solid)):
        apparent = sg.apparent_stiffness(mesh, material, sg.MonteCarlo(2), boundary=boundary)
        np.testing.assert_allclose(apparent.mean, material, atol=1e-9)


def test_infinite_lengths_leave_the_wishart_law():
    apparent = sg.apparent_stiffness(BOX, sg.MatrixField(MEAN, 0.3, np.inf), sg.Galerkin(1, 4), order=1)
    variance = (np.outer(MEAN.diagonal(), MEAN.diagonal()) + MEAN**2) * 0.3**2 / 4
    np.testing.assert_allclose(apparent.mean, MEAN, atol=1e-9)
    np.testing.assert_allclose(apparent.std**2, variance, rtol=1e-5)


def test_the_two_estimates_lie_in_order_between_reuss_and_voigt():
    field, method = sg.MatrixField(MEAN, 0.5, 0.3), sg.MonteCarlo(400, seed=3)
    stiff, soft = (
        sg.apparent_stiffness(BOX, field, method, boundary=b) for b in ("displacement", "traction")
    )
    np.testing.assert_allclose(stiff.samples, stiff.samples.mT, atol=1e-9)
    assert np.linalg.eigvalsh(stiff.samples - soft.samples).min() > 0
    assert np.linalg.eigvalsh(MEAN - stiff.mean).min() > 0
    assert np.linalg.eigvalsh(soft.mean - 0.75 * MEAN).min() > 0


def test_tractions_need_a_box_and_samples():
    with pytest.raises(sg.InputError, match="fills a box"):
        sg.apparent_stiffness(sg.disc(1.0, 0.5), MEAN, boundary="traction")
    with pytest.raises(sg.InputError, match="needs MonteCarlo"):
        sg.apparent_stiffness(BOX, MEAN, sg.Galerkin(1, 1), boundary="traction")


def test_pores_soften_the_box():
    """A hole takes away at least its share of the stiffness, and the two estimates stay in order."""
    square = sg.box([0, 0], [1, 1], 6)
    porous = square.remove_elements(square.elements_satisfying(lambda x: np.abs(x - 0.5).max(axis=0) < 1 / 3))
    stiff, soft = (
        sg.apparent_stiffness(porous, MEAN, sg.MonteCarlo(2), boundary=b).mean
        for b in ("displacement", "traction")
    )
    for gap in (5 / 9 * MEAN - stiff, stiff - soft, soft):
        assert np.linalg.eigvalsh(gap).min() > 0
