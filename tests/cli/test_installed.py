"""The package as users get it: installed, and run from outside the checkout."""

import os
import subprocess
import sys

import pandas as pd


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(package, site):
    """Returns the installed files, but for the record of where they came from."""
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-compile")
    python("-m", "pip", "install", *offline, "--target", site, package)
    files = [path for path in site.rglob("*") if path.is_file()]
    origin = ("RECORD", "direct_url.json")
    return {path.relative_to(site): path.read_bytes() for path in files if path.name not in origin}


def check_demo(site):
    # Permissions don't stop root, but a file where a cache folder should go stops everyone.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    home, out = site.parent / "home", site.parent / "neurodyn-demo"
    home.touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"PYTHONPATH": str(site), "HOME": str(home)}
    outside = {"cwd": site.parent, "env": environment}

    assert str(site) in python("-c", "import neurodyn; print(neurodyn.__file__)", **outside)
    printed = python(site / "bin" / "neurodyn", "demo", **outside)
    reports = [site.parent / line.split()[-1] for line in printed.splitlines()[-2:]]
    assert reports == [out / "report.html", out / "comparison" / "report.html"]
    assert sum(page.read_text("utf-8").count("<img") for page in out.rglob("report.html")) == 15
    scores = pd.read_csv(out / "scores.csv")
    assert len(scores) == 12
    assert scores.groupby("subject")["value"].mean().between(0.65, 0.85).all()
    compared = pd.read_csv(out / "comparison" / "scores.csv")
    assert compared["value"].notna().all()
    cka = compared[compared["measure"] == "cka"].set_index("method")
    assert cka.loc["untrained", "low"] > cka.loc[["juice", "order"], "high"].max()
    assert (site / "neurodyn" / "_bundled" / "io" / "monkey-lfp.toml").exists()


def test_the_demo_runs_from_a_wheel_and_from_git_where_nothing_is_writable(project, tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, project)
    (wheel,) = tmp_path.glob("*.whl")
    packages = {"wheel": wheel}
    if (project / ".git").exists():
        packages["git"] = f"git+{project.resolve().as_uri()}"
    checked = []
    for source, package in packages.items():
        site = tmp_path / source / "site"
        # In a clean checkout the two are the same byte for byte, and one run shows both to work.
        if (files := install(package, site)) not in checked:
            check_demo(site)
            checked.append(files)
