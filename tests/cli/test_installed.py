"""The package as users get it: installed, and run from outside the checkout."""

import os
import subprocess
import sys

import pandas as pd
import pytest


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_copy_where_nothing_is_writable(source, project, tmp_path):
    if source == "wheel":
        python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, project)
        (package,) = tmp_path.glob("*.whl")
    elif (project / ".git").exists():
        package = f"git+{project.resolve().as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-compile")
    python("-m", "pip", "install", *offline, "--target", site, package)
    # Permissions don't stop root, but a file where a cache folder should go stops everyone.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"PYTHONPATH": str(site), "HOME": str(tmp_path / "home")}
    outside = {"cwd": tmp_path, "env": environment}

    assert str(site) in python("-c", "import neurodyn; print(neurodyn.__file__)", **outside)
    python(site / "bin" / "neurodyn", "demo", **outside)
    scores = pd.read_csv(tmp_path / "neurodyn-demo" / "scores.csv")
    assert len(scores) == 12
    assert scores.groupby("subject")["value"].mean().between(0.65, 0.85).all()
    pages = (tmp_path / "neurodyn-demo").rglob("report.html")
    assert sum(page.read_text("utf-8").count("<img") for page in pages) == 14
    compared = pd.read_csv(tmp_path / "neurodyn-demo" / "comparison" / "scores.csv")
    assert set(compared["method"]) == {"juice", "order", "untrained", "other half"}
    assert compared["value"].notna().all()
    assert (site / "neurodyn" / "_bundled" / "io" / "monkey-lfp.toml").exists()
