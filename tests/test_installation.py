"""Installed away from the checkout, with no display and nowhere to write but the results."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.slow


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


def from_wheel(folder):
    pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def from_git(_):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_examples_and_validation_need_no_clone(source, tmp_path):
    site, work, blocked = tmp_path / "site", tmp_path / "work", tmp_path / "blocked"
    pip("install", "--no-deps", "--no-compile", "--target", site, source(tmp_path))
    assert (site / "sgfem" / "py.typed").exists()
    # Permissions do not bind an administrator. A file in the place of each cache folder binds everyone.
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    work.mkdir(), blocked.touch()
    environment = {name: x for name, x in os.environ.items() if name not in ("DISPLAY", "NUMBA_CACHE_DIR")}
    environment |= {"PYTHONPATH": str(site), "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}

    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=work, env=environment, text=True)

    assert Path(python("-c", "import sgfem; print(sgfem.__file__)").strip()).is_relative_to(site)
    python("-m", "sgfem", "example", "aquifer", "--out", "case")
    summary = json.loads(
        python("-m", "sgfem", "run", str(next(work.rglob("aquifer.toml"))), "--out", "out", "--json")
    )
    assert summary["outputs"]["discharge"]["mean"] > 0 and list(work.glob("out/*.png"))
    python("-m", "sgfem", "validate", "laplace-dirichlet-disc", "--quick", "--out", "checked")
    assert list(work.glob("checked/*.png"))
