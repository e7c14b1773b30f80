from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sgfem as sg

IN_PLANE = np.ix_([0, 1, 3], [0, 1, 3])


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(1e-15, 2e11), st.floats(-0.99, 0.499))
def test_stiffness_inverts_hookes_compliance(young, poisson):
    compliance = np.diag([1 + poisson] * 3 + [2 + 2 * poisson] * 3)
    compliance[:3, :3] -= poisson
    solid = np.linalg.inv(compliance)
    material = sg.Isotropic(young=young, poisson=poisson)
    for dim, plane, expected in [
        (3, "strain", solid),
        (3, "stress", solid),
        (2, "strain", solid[IN_PLANE]),
        (2, "stress", np.linalg.inv(compliance[IN_PLANE])),
        (1, "strain", solid[:1, :1]),
        (1, "stress", np.eye(1)),
    ]:
        assert_allclose(material.stiffness(np.zeros((4, dim)), plane) / young, [expected], 1e-10, 1e-12)


def test_constants_may_vary():
    material = sg.Isotropic(lam=lambda x: x[:, 0], mu=2)
    expected = [[[5, 1, 0], [1, 5, 0], [0, 0, 2]], [[7, 3, 0], [3, 7, 0], [0, 0, 2]]]
    assert_allclose(material.stiffness([[1, 0], [3, 0]]), expected)


def test_regions_and_random_moduli_have_values_only_once_resolved():
    field = sg.GaussianField(sg.Exponential(1.0, 1.0))
    for young, reason in (field, "random"), ({"steel": field, "glue": 2}, "by region"):
        material = sg.Isotropic(young=young, poisson=0.0)
        with pytest.raises(sg.InputError, match=reason):
            material.stiffness([[0, 0]])
        assert_allclose(replace(material, young=2).stiffness([[0, 0]]), [np.diag([2, 2, 1])])


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({}, "lam and mu, or young and poisson"),
        ({"lam": 1, "poisson": 0.3}, "got lam and poisson"),
        ({"lam": np.inf, "mu": 1}, "sg.analytic"),
        ({"lam": np.nan, "mu": 1}, "finite"),
        ({"lam": -1, "mu": 1}, "bulk"),
        ({"lam": lambda x: -x[:, 0], "mu": 1}, "bulk"),
        ({"lam": 1, "mu": lambda x: -x[:, 0]}, "mu must be positive"),
        ({"young": {"a": 0}, "poisson": 0.3}, "young in 'a'"),
        ({"young": lambda x: -x[:, 0], "poisson": 0.3}, "young must be positive"),
        ({"young": 1, "poisson": 0.5}, "incompressible"),
        ({"young": 1, "poisson": lambda x: x[:, 0]}, "between -1 and 0.5"),
    ],
)
def test_refusals(constants, message):
    with pytest.raises(sg.InputError, match=message):
        sg.Isotropic(**constants).stiffness([[1.0, 0.0]])
