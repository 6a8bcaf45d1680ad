import pandas as pd

from neurodyn.report.content import Table
from neurodyn.report.exhibits import write_exhibits


def table(title):
    return Table.of(pd.DataFrame({"=name": ["+a"], "p": [1 / 3], "n": [4]}), title, "caption")


def test_a_table_keeps_its_digits_and_its_text(tmp_path):
    (links,) = write_exhibits([table("Table 2: ../accuracy")], tmp_path / "report.html")
    assert links == {"CSV": "figures/01-table-2-accuracy.csv"}
    lines = (tmp_path / links["CSV"]).read_text().splitlines()
    assert lines == ["'=name,p,n,format_version", f"'+a,{1 / 3},4,1"]


def test_a_rerun_removes_its_own_old_files_and_no_others(tmp_path):
    write_exhibits([table("old"), table("kept")], tmp_path / "report.html")
    (tmp_path / "figures/01-mine.svg").write_text("edited by hand")
    write_exhibits([table("new"), table("kept")], tmp_path / "report.html")
    names = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert names == ["01-mine.svg", "01-new.csv", "02-kept.csv", "index.csv"]
