"""Checks too slow for every run of the tests: the notebooks, and installs from the packages."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import sifield

ROOT = Path(__file__).parents[1]
SCRIPTS = "Scripts" if os.name == "nt" else "bin"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_was_saved_with_its_figures(path, tmp_path):
    def figures(notebook):
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
        return sum("image/png" in output.get("data", ()) for output in outputs)

    notebook = nbformat.read(path, as_version=4)
    saved = figures(notebook)
    nbclient.NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
    assert figures(notebook) == saved > 0


def built_wheel(folder):
    # With no options, build makes the sdist and then the wheel from it.
    subprocess.run([sys.executable, "-m", "build", "-o", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


def forbid_caches(site, home):
    """As in a read-only install, even for root: a file stands where each cache folder would."""
    for package in {path.parent for path in (site / "sifield").rglob("*.py")}:
        (package / "__pycache__").touch()
    home.touch()


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_a_clean_install_works_outside_the_checkout(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    scripts, work = tmp_path / "env" / SCRIPTS, tmp_path / "work"
    subprocess.run([scripts / "pip", "install", "-q", "--no-compile", source(tmp_path)], check=True)
    site = next(tmp_path.glob("env/**/site-packages"))
    assert (site / "sifield/py.typed").exists() and not (site / "analysis").exists()
    if source is built_wheel:
        forbid_caches(site, tmp_path / "home")

    work.mkdir()
    (work / "analysis.py").write_text("raise SystemExit('the wrong analysis was imported')")
    flow = sifield.Velocity(sifield.multiscaling(0.15, duration=0.02), speed=10, rate=25e3)
    u = flow.simulate(nt=200_000, rng=1)
    np.savetxt(
        work / "probe.csv", np.c_[u.t, u], delimiter=",", header="t (s),U (m/s)", comments=""
    )
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLBACKEND")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(work)}

    def run(words):
        command = [scripts / "sifield", *words.split()]
        return subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)

    demo = run("demo")
    assert demo.returncode == 0 and (work / "sifield-demo.png").exists(), demo.stderr
    result = run("analyse probe.csv --viscosity 1.5e-5 --json -o report")
    assert result.returncode == 0 and (work / "report/report.html").exists(), result.stderr
    assert json.loads(result.stdout)["record"]["mean"] == pytest.approx(float(u.mean()))
    missing = run("simulate --tau2 0.2 --nt 100 -o field.zarr")
    assert missing.returncode == 2 and "pip install" in missing.stderr
