"""`[events]` in case files."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

EVENTS = """
[method]
kind = "galerkin"
modes = 1
degree = 4

[outputs]
peak = { kind = "point_value", point = 0.5 }

[events]
"""


def test_events_are_in_the_table_the_summary_and_a_picture(run, cli, rod):
    text = 'high = { output = "peak", above = "exp(2.5) / 4" }\n'
    text += '"not usual" = { output = { kind = "integral" }, below = 0.05, above = 1, tolerance = 0.05 }\n'
    facts = run(rod + EVENTS + text).json
    high, unusual = facts["events"].values()
    assert (high["value"], high["index"]) == pytest.approx((ndtr(-5), 5), rel=1e-4)
    assert unusual["value"] == pytest.approx(ndtr(2 * np.log(0.3)) + ndtr(-2 * np.log(6)), rel=1e-4)
    assert {"event_high.png", "event_not_usual.png"} <= set(facts["files"]) and not facts["warnings"]
    assert cli("info", "case.toml", "--json").json["events"] == ["high", "not usual"]


def test_an_event_that_cannot_happen_is_named_and_bounded(cli, rod, no_figures):
    Path("case.toml").write_text(rod + EVENTS + 'dry = { output = "peak", below = 0.0 }\n')
    outcome = cli("run", "case.toml")
    assert outcome.status == 0 and "event dry: the output was not seen to go below 0" in outcome.err
    assert next(line for line in outcome.out.splitlines() if line.startswith("dry")).count("at most") == 1


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ('{ output = "paek", above = 1 }', "Did you mean 'peak'?"),
        ("{ above = 1 }", "needs an 'output'"),
        ('{ output = "peak" }', "give `above`, `below` or both"),
        ('{ output = "peak", abov = 1 }', "Did you mean 'above'?"),
        ('{ output = "peak", above = 1, below = 2 }', "leaving the range"),
        ('{ output = { kind = "flux", part = "top" }, above = 1 }', "top"),
    ],
)
def test_a_bad_event_is_refused_before_the_solve(run, rod, event, words):
    run(f"{rod}{EVENTS}bad = {event}\n").refused("events.bad", words)
    assert not Path("out").exists()
