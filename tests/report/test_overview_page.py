from neurodyn.report.content import Report, Score, SubjectReport
from neurodyn.report.page import write_report, write_subject
from neurodyn.report.scores import score_table


def test_an_excluded_subjects_scores_are_marked(tmp_path):
    scores = {"decode": [Score("choice", "LDA", "accuracy", 0.6)]}
    subjects = [SubjectReport("a", scores=scores), SubjectReport("b", scores=scores, excluded="x")]
    assert score_table(subjects)["excluded"].tolist() == [False, True]
    write_report(Report("", "", subjects, [], ""), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<td>a</td>" in page
    assert "<td>b (excluded)</td>" in page


def test_trials_that_analyses_set_aside_share_a_row_and_do_not_count_as_dropped(tmp_path):
    dropped = [{"kind": "trial", "name": 9, "reason": "artefact"}] + [
        {"kind": "trial", "name": trial, "reason": f"not selected: p is 0 (in {analysis} only)"}
        for analysis in ("decode", "rdm")
        for trial in (1, 2)
    ]
    subject = write_subject(SubjectReport("a", dropped=dropped), "", tmp_path)
    page = (tmp_path / "subjects/a/report.html").read_text("utf-8")
    assert "<td>2 trials</td><td>not selected: p is 0 (in decode and rdm only)</td>" in page
    write_report(Report("", "", [subject], [], ""), tmp_path / "report.html")
    assert "<td>1 trial</td>" in (tmp_path / "report.html").read_text("utf-8")
