"""Each tutorial's code, run in the order of its page in a folder that holds the sample data."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from neurodyn.cli.main import main

TUTORIALS = Path(__file__).parent.parent / "docs" / "tutorials"


def run_command(line, monkeypatch):
    monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0, line


@pytest.mark.parametrize("name", ["recording", "compare", "batch"])
def test_a_tutorial_runs(name, project, tmp_path, monkeypatch):
    shutil.copytree(project / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    page, names = (TUTORIALS / f"{name}.md").read_text("utf-8"), {"__name__": "tutorial"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in re.findall(r"^neurodyn .*", code.replace("\\\n", " "), re.MULTILINE):
                run_command(line, monkeypatch)
        elif language == "toml" and (file := re.match(r"# (\S+\.toml)\n", code)):
            Path(file[1]).write_text(code, "utf-8")
    assert len(list(tmp_path.iterdir())) > 1, "the tutorial wrote nothing"
