"""Studies whose analysis draws no figure, and can be made to misbehave."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

import neurodyn as nd
from neurodyn.core.compute import thread_count
from neurodyn.core.errors import warn
from neurodyn.core.parallel import spread
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.decode import Decode
from neurodyn.pipelines.cache import cached
from neurodyn.pipelines.inputs import open_study
from neurodyn.pipelines.runner import Options, run
from neurodyn.report.content import Method, Score, Table


def write_subjects(folder, *names):
    """Too short for spectra, whose figure would take most of the time."""
    folder.mkdir(exist_ok=True)
    for name in names:
        rng = np.random.default_rng(list(name.encode()))
        choice = np.tile(["safe", "gamble"], 10)
        values = rng.standard_normal((20, 3, 15)) + 0.3 * (choice == "safe")[:, None, None]
        nd.save(nd.from_array(values, sfreq=15, choice=choice), folder / f"{name}.nc")
    return folder


def piece(values, power):
    warn(f"Piece {power} was done.")
    return float(np.linalg.svd(values**power, compute_uv=False).sum()), os.getpid()


def total(activity):
    values = activity.values.reshape(len(activity), -1)
    sums, _ = zip(*spread(partial(piece, values), [1, 2, 3], "Pieces"), strict=True)
    return xr.DataArray(list(sums), dims="power")


class Probe(Decode):
    """A file such as ``b.dies``, in the folder ``fates``, says what befalls b."""

    fates: str = Field(exclude=True)

    def run(self, subject, seed):
        def fated(fate):
            return (Path(self.fates) / f"{subject.name}.{fate}").exists()

        if fated("dies"):
            os._exit(1)
        if fated("dies-once"):
            (Path(self.fates) / f"{subject.name}.dies-once").unlink()
            os._exit(1)
        if fated("hangs"):
            self.hang()
        if fated("interrupts"):
            raise KeyboardInterrupt
        sums = cached("sums", total, self.activity(subject))
        value = sums.sum().item() + self.n_permutations + seed + 0 / (not fated("raises"))
        excluded = "It is flat." if fated("is-excluded") else ""
        results = {"sums": sums.assign_attrs(value=value)}
        return Outcome(results, [Score("choice", "probe", "sum", value)], excluded=excluded)

    def hang(self):
        (Path(self.fates) / "hanging").touch()
        time.sleep(600)

    def methods(self):
        return Method("We summed.")

    def overview(self, results):
        if (Path(self.fates) / "overview.hangs").exists():
            self.hang()
        rows = [(name, own["sums"].attrs["value"]) for name, own in results.items()]
        return [Table.of(pd.DataFrame(rows, columns=["subject", "value"]), "Sums", "")]


def probing_study(data, settings=None, **own):
    usual = {"data": {"recording": "{subject}.nc"}, "decode": {"label": "choice"}}
    analysis = Probe(label="choice", fates=str(data), **own)
    return open_study(usual | (settings or {}), data).model_copy(update={"decode": [analysis]})


def probe(data, out, *, jobs=None, scheduler=None, settings=None, **own):
    """Run a `Probe` on a folder. Return the reports by name, and the lines on the screen."""
    lines = []
    study = probing_study(data, settings, **own)
    reports = run(study, out, Options(jobs, scheduler, say=lines.append))
    return {report.name: report for report in reports}, lines


def done(lines):
    """The steps that ran, with the reason for each."""
    steps = [line.partition(": done in ") for line in lines if ": done in " in line]
    return {label: rest.partition("(")[2][:-1] for label, _, rest in steps}


def results_in(out):
    """Every result's bytes."""
    files = [file for file in out.rglob("*") if file.is_file() and ".neurodyn" not in file.parts]
    return {f.relative_to(out).as_posix(): f.read_bytes() for f in files if f.name != "run.log"}


def where_pieces_ran(depth):
    """The processes that did the innermost pieces of loops nested so deep."""
    if not depth:
        return {os.getpid()}
    return set().union(*spread(where_pieces_ran, [depth - 1] * 3, "Pieces"))


def threads(with_torch):
    import numba
    from threadpoolctl import threadpool_info

    counts = {numba.get_num_threads(), thread_count()}
    if with_torch:
        import torch

        counts.add(torch.get_num_threads())
    return counts | {library["num_threads"] for library in threadpool_info()}
