"""What a type checker makes of a user's script."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MORE = """
plate = sg.Elasticity(sg.box([0, 0], [1, 1], 4), sg.Isotropic(young=ground, poisson=0.3), (0.0, -1.0))
peak: float = sg.solve(plate, outputs={"peak": lambda u: u.stress([0.5, 0.5])[0, 0]}).outputs["peak"].std
sg.load("solution.h5").von_mises().mean([0.5, 0.5]).max()
"""


@pytest.mark.slow
def test_the_readme_passes_a_strict_check_and_mistakes_do_not(tmp_path):
    pytest.importorskip("mypy")
    example = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"))[0]
    scripts = {
        "right.py": example + MORE,
        "misspelt.py": example.replace("head.std(", "head.stdev("),
        "misspelt_output.py": example.replace(".quantile(", ".quantiles("),
        "kernel_for_a_method.py": example + "sg.solve(flow, sg.Exponential(1.0, 1.0))\n",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "--strict", *scripts]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert set(re.findall(r"^(\S+):\d+: error", report, re.MULTILINE)) == set(scripts) - {"right.py"}, report
