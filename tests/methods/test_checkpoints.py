"""A checkpoint goes on with its own problem, and with no other, however little of it the samples show."""

import shutil
from dataclasses import dataclass
from functools import partial

import chaospy
import numpy as np
import pytest
import specimens

import sgfem as sg
from sgfem.methods.sampling.fingerprint import fingerprint
from sgfem.stochastic.inputs import InputMap

MESH, TOTAL = sg.box([0, 0], [1, 1], 6), {"total": sg.Integral()}
KAPPA = sg.LognormalField(sg.Matern(0.5, 0.6, 2.5))


def flow(conductivity=KAPPA, source=1.0):
    return sg.Diffusion(MESH, conductivity, source, {"boundary": 0.0}, order=1)


def above(level):
    return lambda u: float(u([0.5, 0.5])[0] > level)


@dataclass
class Above:
    level: float

    def __call__(self, u):
        return above(self.level)(u)


def assert_refused(path, *arguments):
    before = path.read_bytes()
    with pytest.raises(sg.InputError, match="belongs to another problem"):
        sg.solve(*arguments)
    assert path.read_bytes() == before


def test_rare_jumps_of_another_size_are_refused(tmp_path):
    def shots(size):
        return flow(1.0, sg.LevyNoise(rate=0.02, jumps=chaospy.Normal(0, size)))

    path = tmp_path / "run.h5"
    assert (
        not sg.solve(shots(1), sg.MonteCarlo(500, checkpoint=path), TOTAL).outputs["total"].samples[:16].any()
    )
    assert_refused(path, shots(10), sg.MonteCarlo(512, checkpoint=path), TOTAL)
    assert sg.solve(shots(1), sg.MonteCarlo(512, checkpoint=path), TOTAL).info["resumed"] == 500


@pytest.mark.parametrize("levels", [(0.25, 0.35), (0.35, 0.25)])
def test_another_threshold_is_refused_with_no_realisation_kept(tmp_path, levels):
    method = sg.MonteCarlo(600, checkpoint=tmp_path / "run.h5", keep=0)
    assert not sg.solve(flow(), method, {"p": above(levels[0])}).outputs["p"].samples[:16].any()
    assert_refused(method.checkpoint, flow(), method, {"p": above(levels[1])})


def test_a_function_that_is_only_written_differently_goes_on(tmp_path):
    method = sg.MonteCarlo(100, checkpoint=tmp_path / "run.h5", keep=0)
    sg.solve(flow(), method, {"p": above(0.1)})
    assert sg.solve(flow(), method, {"p": Above(0.1)}).info["resumed"] == 100


def test_a_well_that_only_finer_levels_see_is_refused(tmp_path):
    method = sg.Multilevel(0.004, checkpoint=tmp_path / "run.h5")
    sg.solve(flow(source=lambda p: 1 + 0 * p[:, 0]), method, TOTAL)
    well = flow(source=lambda p: 1 + 1000 * (np.hypot(*(p - 0.5).T) < 0.012))
    assert_refused(method.checkpoint, well, method, TOTAL)


@pytest.mark.parametrize("make", [above, Above, lambda x: partial(np.greater, x), lambda x: lambda u, x=x: x])
def test_a_fingerprint_follows_the_values_that_a_function_uses(make):
    first, same, other = (fingerprint(InputMap([], []), {"p": make(x)}) for x in (0.25, 0.25, 0.35))
    assert first and first == same != other


@pytest.mark.parametrize("name", specimens.FORMER_RUNS)
def test_format_1_goes_on_with_its_samplers_and_its_closure(tmp_path, name):
    path = shutil.copy(specimens.STORED / "1" / f"{name}.hdf5", tmp_path)
    for before, samples in ((20, 32), (32, 48)):
        with pytest.warns(sg.AccuracyWarning, match="continued as it began"):
            assert specimens.FORMER_RUNS[name](path, samples).info["resumed"] == before
