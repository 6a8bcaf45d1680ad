import re

import numpy as np

import neurodyn as nd
from neurodyn.pipelines.analyses.base import Analysis, known_analyses
from neurodyn.pipelines.analyses.decode import Decode
from neurodyn.pipelines.study import read_study
from neurodyn.report.content import Method, Report, Score, SubjectReport
from neurodyn.report.methods import methods_of


def subject(name, line, **fields):
    recording = nd.from_array(np.ones((2, 2000)), sfreq=500, onset=[2.0], label=["go"])
    power = nd.epoch_power(nd.notch(recording, line), "go", (-0.5, 0), ["beta"], step=0.05)
    return SubjectReport(name, steps=power.attrs["history"][1:], **fields)


def test_the_text_follows_what_ran_for_whom():
    ran = {
        "methods": {"decode": Method("We decoded.", ("A paper.",))},
        "scores": {"decode": [Score("choice", "LDA", "accuracy", 0.6)]},
    }
    subjects = [
        subject("a", 60, **ran),
        subject("b", 50, **ran, excluded="its choices are flat"),
        subject("c", 60, **ran),
        SubjectReport("d", errors=["d.edf: damaged"]),
    ]
    paragraphs, cited = methods_of(Report("", "", subjects, [], "seed = 7"))
    text = " ".join(paragraphs)
    assert "d could not be analysed. Group results leave out b: its choices are flat." in text
    assert "at 50 Hz and its harmonics. (For b.)" in text
    assert "at 60 Hz and its harmonics. (Not for b.) Trials ran from -0.5 to 0 s around go." in text
    assert "beta (12–30 Hz)" in text
    assert "steps of 50 ms." in text
    assert paragraphs[-2] == "We decoded."
    assert text.endswith("from seed 7.")
    assert cited == ["A paper."]


def test_an_analysis_that_failed_everywhere_is_not_described():
    paragraphs, cited = methods_of(Report("", "", [subject("a", 60, errors=["no"])], [], ""))
    assert len(paragraphs) == 3
    assert not cited


def test_a_step_without_a_sentence_is_quoted():
    steps = [{"step": "smooth", "parameters": {"width": 3}}]
    paragraphs, _ = methods_of(Report("", "", [SubjectReport("a", steps=steps)], [], ""))
    assert "smooth(width=3)" in paragraphs[1]


def test_every_section_can_describe_itself(project):
    assert [kind.section for kind in known_analyses() if kind.methods is Analysis.methods] == []
    for path in [*project.glob("pipelines/*.toml"), *project.glob("sample_data/*.toml")]:
        study = read_study(path)
        for name, analysis in [*study.analyses(), *study.joint_analyses()]:
            text = analysis.methods().text
            assert text.endswith("."), f"{path.name}: {name}"
            assert not re.search(r"None|[{}]|\['|  ", text), text


def test_a_definition_is_repeated_only_if_it_changed_and_tests_need_a_group():
    sections = [Decode(label="c", methods="PCA+ED", n_latents=n) for n in (3, 3, 4, 3)]
    methods = {str(n): own.methods() for n, own in enumerate(sections)}
    for names, n_tests in (("a", 0), ("ab", 1)):
        subjects = [SubjectReport(name, methods=methods) for name in names]
        text = " ".join(methods_of(Report("", "", subjects, [], ""))[0])
        assert re.findall(r"(\d) principal components", text) == ["3", "4", "3"]
        assert text.count("Euclidean distance") == 1
        assert text.count("Holm") == n_tests
