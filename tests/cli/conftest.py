import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from sgfem.cli import main

_ROD = """
[mesh]
kind = "box"
lower = 0
upper = 1
cells = 8

[equation]
kind = "diffusion"
source = 2.0
dirichlet = { left = 0.0, right = 0.0 }

# One value for the whole rod, so u = x (1 − x) exp(−W) with W of variance 1/4.
[equation.conductivity]
kind = "lognormal_field"
covariance = { kind = "modes", functions = [0.5] }

[probes]
points = { middle = 0.5 }
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refused(self, *words, status=2):
        """One message, and nothing else."""
        assert (self.status, self.out) == (status, ""), self.err
        assert self.err.startswith("error: ") and self.err.count("\n") == 1, self.err
        for word in words:
            assert word in self.err


@pytest.fixture
def root():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def rod():
    return _ROD


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        return Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return call


@pytest.fixture
def run(cli):
    """Run the text of a case, with its results in out/."""

    def call(text, *options):
        Path("case.toml").write_text(text, encoding="utf-8")
        return cli("run", "case.toml", "--out", "out", "--json", *options)

    return call


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of the time of a small run, with the mesh error that a small mesh gets for free."""
    monkeypatch.setattr("sgfem.cli.run.draw_all", lambda *_: ({}, {}))
    monkeypatch.setattr("sgfem.cli.mesh_error._SMALL", 0)


@pytest.fixture
def start():
    """Start the command as a process, in a group of its own as a shell would."""
    started = []

    def call(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-m", "sgfem", *arguments]
        started.append(subprocess.Popen(command, start_new_session=True, **pipes | options))
        return started[-1]

    yield call
    for process in started:
        process.kill()
        process.wait()
