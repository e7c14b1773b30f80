import math
import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgfem import InputError
from sgfem.cli.formula import FUNCTIONS, Condition, Formula, parse

POINTS = np.array([[0.25, 2.0, -1.0], [0.75, 0.5, 3.0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x^2 * 3", lambda x, y, z: 1 + x**2 * 3),
        ("-x**2 + 2^3^2", lambda x, y, z: 512 - x * x),
        (" EXP(−X) × π\n / y", lambda x, y, z: math.exp(-x) * math.pi / y),
        ("atan2(y, x) + hypot(x, z) % 1", lambda x, y, z: math.atan2(y, x) + math.hypot(x, z) % 1),
        ("min(x, z) - max(y, 1)", lambda x, y, z: min(x, z) - max(y, 1)),
        ("where(z > 0, log(z), 7)", lambda x, y, z: math.log(z) if z > 0 else 7),
        ("(x < 0.5) + (y > 1) - (z != 3)", lambda x, y, z: (x < 0.5) + (y > 1) - (z != 3)),
        ("0 < x < 0.5 or not y < 1 and z > 9", lambda x, y, z: 0 < x < 0.5),
    ],
)
def test_values(text, expected):
    sent = pickle.loads(pickle.dumps(parse(text)))
    np.testing.assert_allclose(sent(POINTS), [expected(*point) for point in POINTS.tolist()], rtol=1e-14)


@pytest.mark.parametrize(
    "name", [name for name in FUNCTIONS if FUNCTIONS[name][1] == 1 and name in dir(math)]
)
def test_functions_are_those_of_the_standard_library(name):
    assert parse(f"{name}(0.3)") == pytest.approx(getattr(math, name)(0.3))


def test_constants_become_numbers():
    assert [parse(text) for text in ("1 / 4", "3 - 1j", "inf")] == [0.25, 3 - 1j, math.inf]


@pytest.mark.parametrize(("size", "offset"), [(1e-6, 0), (1, 0), (100, 5e6)])
def test_equality_allows_for_rounding_in_any_unit(size, offset):
    x = offset + size * np.array([[0.0], [0.1 + 0.2], [0.3001], [1.0]])
    assert Condition(f"x == {offset + 0.3 * size!r}", "x")(x).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("open('note', 'w')", "no function 'open'"),
        ("x.real", "only numbers"),
        ("np.exp(x)", "only numbers"),
        ("[x][0]", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("'a' * 3", "only numbers"),
        ("exp(x, out=y)", "only numbers"),
        ("exp(x, y)", "takes 1 argument"),
        ("sine(x)", "Did you mean 'sin'"),
        ("xy", "no 'xy'"),
        ("2x", "with every *"),
        ("1,5 * x", "decimals with a point"),
        ("1 # + x", "no comment"),
        ("", "cannot read"),
        ("1\0", "cannot read"),
        ("9^9^9^9", "gives inf"),
        ("0 / 0", "gives nan"),
        ("9" * 400, "too large"),
        ("floor(1j)", "needs real numbers"),
        ("x * 1j", "is complex"),
        ("-" * 101 + "x", "100 operations deep"),
        ("-" * 3900 + "x", "100 operations deep"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("x" + " " * 4000, "limit is 4,000"),
        ("log(z)", "'log(z)' gives nan at (0.25, 2, -1)"),
        ("sqrt(z) < 1", "gives nan"),
        ("where(sqrt(z) < 1, 1, 2)", "gives nan"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals(text, cause):
    with pytest.raises(InputError) as refusal:
        parse(text)(POINTS)
    assert cause in str(refusal.value)


def test_nested_chains_do_not_double_the_work_at_each_level():
    text = "(0 < " * 60 + "x" + " < 2)" * 60
    assert parse(text)(POINTS).tolist() == [1, 1]


def test_a_part_must_be_a_condition():
    with pytest.raises(InputError, match="must be a condition"):
        Condition("(x < 1) + 1")


_LEAVES = st.sampled_from(["x", "y", "0", "-1", "2.5", "1e308", "1e999", "1j", "inf", "True", "k"])
_SIGNS = st.sampled_from(["+", "-", "*", "/", "%", "^", "<", "==", "!=", "and", "or not", "//", "@", ","])
_TREES = st.recursive(
    _LEAVES,
    lambda inner: (
        st.builds("({} {} {})".format, inner, _SIGNS, inner)
        | st.builds("{}({})".format, st.sampled_from(list(FUNCTIONS)), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(list(FUNCTIONS)), inner, inner)
        | st.builds("where({}, {}, {})".format, inner, inner, inner)
    ),
    max_leaves=8,
)


@settings(deadline=None, derandomize=True, database=None)
@given(_TREES | st.text(max_size=12))
def test_any_text_gives_finite_numbers_or_a_message(text):
    with suppress(InputError):
        values = Formula(text)(POINTS)
        assert values.shape == (2,) and values.dtype == float and np.isfinite(values).all()
        parse(text)
