"""The package as a user gets it, away from the checkout. Only its dependencies are borrowed."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

OFFLINE = [
    "--quiet",
    "--no-deps",
    "--no-index",
    "--no-build-isolation",
    "--disable-pip-version-check",
]


def pip(*words):
    subprocess.run([sys.executable, "-m", "pip", *map(str, words), *OFFLINE], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_once_installed(tmp_path, source):
    if source == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    pip("install", package, "--no-compile", "--target", site := tmp_path / "site")
    command = [sys.executable, site / "bin" / "bt-robust", "demo", "--json"]
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert len(json.loads(done.stdout)["summary"]) == 7
    assert (tmp_path / "bt-robust-demo.html").stat().st_size > 1e6
    assert list((site / "bt_robust" / "cli").glob("__pycache__/*.pyc")), "another copy was run"
    assert (site / "bt_robust" / "py.typed").exists()
    assert not (site / "strategies").exists()
