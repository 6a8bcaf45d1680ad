import re
import sys

import pandas as pd
import pytest
import typer

from neurodyn.cli.main import app, main
from neurodyn.pipelines import sections
from neurodyn.pipelines.analyses.decode import Decode
from neurodyn.pipelines.job_queues import ClusterSection
from neurodyn.pipelines.study import _model
from tests.pipelines.probes import write_subjects


@pytest.fixture
def neurodyn(monkeypatch, capsys, tmp_path, project):
    """Run a command line in an empty folder, with {sample} for the sample data."""

    def run(line):
        words = [word.format(sample=project / "sample_data") for word in line.split()]
        monkeypatch.setattr(sys, "argv", ["neurodyn", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out, printed.err

    monkeypatch.chdir(tmp_path)
    return run


PATIENT = "{sample}/sim-01/ieeg.edf --events {sample}/sim-01/events.csv"
NEURONS = "{sample}/sim-neurons --events {sample}/sim-neurons/trials.csv"


def test_inspect_shows_channels_rate_and_events(neurodyn):
    status, out, _ = neurodyn(f"inspect {PATIENT}")
    assert status == 0
    assert all(text in out for text in ("500 Hz", "OFC1", '"press" (140)', "gamble"))


def test_decode_goes_from_raw_voltage_to_a_report(neurodyn, tmp_path):
    flags = "--label choice --window -1 0 --exclude win_probability=0,1 --method pca+ed --step 0.05"
    status, out, err = neurodyn(f"decode {PATIENT} {flags} --n-permutations 39 --out here")
    assert status == 0
    assert "PCA+ED" in out
    assert "left out 1 channel" in err
    assert pd.read_csv(tmp_path / "here/scores.csv")["p_value"].item() == 0.025
    assert "notched at 60 Hz" in (tmp_path / "here/report.html").read_text(encoding="utf-8")


def test_decode_takes_spikes(neurodyn, tmp_path):
    flags = "--label first --event offer1_onset --window 0 0.6 --step 0.1 --method LDA --cv 3"
    assert neurodyn(f"decode {NEURONS} {flags} --n-permutations 0")[0] == 0
    assert pd.read_csv(tmp_path / "results/decode/scores.csv")["value"].item() > 0.85


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inspect nothing.edf", "nothing.edf"),
        ("inspect empty.edf", "empty"),
        ("inspect short.edf", "short.edf"),
        ("run nothing.toml", "nothing.toml"),
        ("run {sample}/study.toml --jobs 0", "1 or more"),
        ("new nothing", "no such folder"),
        ("run {sample}/study.toml --data .", "no such file"),
        (f"decode {NEURONS} --label frist --window 0 1", 'Did you mean "first"'),
        (f"decode {NEURONS} --label first", "--window"),
        (f"decode {NEURONS} --label first --window 0 1 --band beta", "no effect"),
        (f"decode {PATIENT} --label choice --window 0 1 --keep choice", "COLUMN=A,B"),
        (f"decode {PATIENT} --label choice --window 0 1 --band 70-300 --no-clean", "Nyquist"),
    ],
)
def test_a_mistake_gives_a_message_and_a_failing_status(line, message, neurodyn, project, tmp_path):
    (tmp_path / "empty.edf").touch()
    (tmp_path / "short.edf").write_bytes(
        (project / "sample_data/sim-01/ieeg.edf").read_bytes()[:9000]
    )
    status, _, err = neurodyn(line)
    assert status == 1
    assert message in err
    assert "Traceback" not in err


def test_a_drafted_study_runs_and_a_corrupt_subject_fails_it(neurodyn, tmp_path):
    data = write_subjects(tmp_path / "data", "p1", "p2")
    assert neurodyn("new data")[0] == 0
    status, out, _ = neurodyn("run study.toml --dry-run")
    assert (status, "p2" in out, (tmp_path / "results").exists()) == (0, True, False)
    (data / "p2.nc").write_bytes(b"damaged")
    assert neurodyn("run study.toml --dry-run")[0] == 1
    status, _, err = neurodyn("run study.toml --jobs 1")
    assert status == 1
    assert all(line in err for line in ("p2: FAILED", "[2/2] p1: finished"))
    assert set(pd.read_csv(tmp_path / "results/study/scores.csv")["subject"]) == {"p1"}
    assert "p2 failed" in (tmp_path / "results/study/report.html").read_text(encoding="utf-8")
    (data / "p2.nc").unlink()
    assert "The cache has the work" in neurodyn("run study.toml --dry-run")[1]


def test_the_reference_names_every_option_section_and_key(project):
    page = (project / "docs/study-file.md").read_text(encoding="utf-8")
    quoted = " ".join(re.findall("`([^`]+)`", re.sub("(?s)```.*?```", "", page)))
    kinds = [own for name, own in vars(sections).items() if name.endswith("Section")]
    fields = [own.model_fields for own in (*kinds, ClusterSection, Decode, _model())]
    names = {field.alias or name for own in fields for name, field in own.items()}
    for command in typer.main.get_command(app).commands.values():
        names |= {flag for option in command.params for flag in option.opts if "--" in flag}
    assert names - set(re.findall(r"[\w-]+", quoted)) == set()
