import numpy as np
import pytest
from numpy.testing import assert_allclose

import sgfem as sg

SOLID = sg.Isotropic(young=2e11, poisson=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mean", "dispersion", "lengths", "count", "realisations"),
    [
        # One realisation needs this many correlation volumes for the bounds to be five standard errors.
        (SOLID, 0.4, (0.05, 0.1, 0.075), 3000, 1),
        (SOLID, 0.6, (0.1, 0.3), 100, 20),
        (1e-15 * np.eye(2), 0.05, (0.02,), 150, 10),
        (np.eye(3), 0.3, (0.2, np.inf), 50, 100),
    ],
)
def test_fit_recovers_the_field(mean, dispersion, lengths, count, realisations):
    points = 5e6 + np.random.default_rng(0).random((count, len(lengths)))
    field = sg.MatrixField(mean, dispersion, lengths)
    tensors = field.sample(points, realisations, seed=1)
    fitted = sg.MatrixField.fit(points, tensors[0] if realisations == 1 else tensors)
    assert_allclose(fitted.dispersion, dispersion, rtol=0.05)
    assert_allclose(fitted.lengths, lengths, rtol=0.15)
    expected = field.mean_at(points)[0]
    assert_allclose(fitted.mean, expected, atol=0.15 * dispersion * expected.max())


@pytest.mark.slow
def test_fit_meets_its_stated_accuracy_for_every_seed():
    field = sg.MatrixField(SOLID, 0.4, (0.1, 0.2, 0.15))
    for seed in range(30):
        points = np.random.default_rng(seed).random((1000, 3))
        fitted = sg.MatrixField.fit(points, field.sample(points, seed=seed))
        assert_allclose(fitted.dispersion, 0.4, rtol=0.05)
        assert_allclose(fitted.lengths, field.lengths, rtol=0.15)


@pytest.mark.parametrize(
    ("points", "length", "realisations", "message"),
    [
        (np.arange(30.0), 0.01, 100, "length along x"),
        (np.linspace(0, 1, 30), 1.0, 1, "dispersion only"),
        (np.linspace([0, 0], [9, 0], 30), 1.0, 100, "along y not at all"),
        (np.zeros(1), 1.0, 2000, "along x not at all"),
    ],
)
def test_fit_says_what_the_data_leave_open(points, length, realisations, message):
    tensors = sg.MatrixField(np.eye(3), 0.3, length).sample(points, realisations, seed=0)
    with pytest.warns(sg.AccuracyWarning, match=message):
        sg.MatrixField.fit(points, tensors)


@pytest.mark.parametrize(
    ("tensors", "message"),
    [
        (np.ones((3, 2, 2)), "shape"),
        ([np.eye(2), -np.eye(2)], "eigenvalue -1"),
        ([np.eye(2), np.eye(2)], "all alike"),
        ([np.eye(2), np.nan * np.eye(2)], "NaN"),
    ],
)
def test_refusals(tensors, message):
    with pytest.raises(sg.InputError, match=message):
        sg.MatrixField.fit([0.0, 1.0], tensors)
