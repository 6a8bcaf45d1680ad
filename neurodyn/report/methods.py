"""A paper's methods, written from what ran."""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from neurodyn.core.errors import counted
from neurodyn.core.version import __version__
from neurodyn.report.content import GROUP_TESTS, Method, Report, SubjectReport
from neurodyn.report.preparation import described
from neurodyn.report.prose import series


def methods_of(report: Report) -> tuple[list[str], list[str]]:
    """The paragraphs, and the references that they cite."""
    everyone = [*report.subjects, report.joint]
    analysed = [subject for subject in report.subjects if subject.methods]
    prepared = [subject for subject in report.subjects if subject.steps]
    is_group = sum(not subject.excluded for subject in analysed) > 1
    paragraphs = [
        _subjects(report.subjects),
        " ".join(_said_of(prepared, lambda s: [described(step) for step in s.steps])),
        *_said_of(analysed, lambda s: _without_repeats(s.methods.values(), is_group)),
        *dict.fromkeys(method.text for method in report.joint.methods.values()),
        _software(tomllib.loads(report.study)),
    ]
    cited = {own for s in everyone for method in s.methods.values() for own in method.references}
    return [text for text in paragraphs if text], sorted(cited)


def _without_repeats(methods: Iterable[Method], is_group: bool) -> list[str]:
    """Each one's text, less what still stands from an earlier one."""
    said: dict[str, str] = {}
    texts = []
    for method in methods:
        text = method.text
        for topic, sentence in method.standing.items():
            if f" {sentence}" in text:
                if said.get(topic) == sentence or (topic == GROUP_TESTS and not is_group):
                    text = text.replace(f" {sentence}", "")
                said[topic] = sentence
        texts.append(text)
    return texts


def _said_of(
    subjects: Sequence[SubjectReport], sentences: Callable[[SubjectReport], list[str]]
) -> list[str]:
    """Each sentence once, in order, naming its subjects unless it holds for all."""
    whose: dict[str, list[str]] = {}
    order: list[str] = []
    for subject in subjects:
        place = 0
        for text in dict.fromkeys(filter(None, sentences(subject))):
            if text not in whose:
                order.insert(place, text)
            whose.setdefault(text, []).append(subject.name)
            place = order.index(text) + 1
    return [f"{text}{_only(whose[text], subjects)}" for text in order]


def _only(names: list[str], subjects: Sequence[SubjectReport]) -> str:
    others = [subject.name for subject in subjects if subject.name not in names]
    if not others:
        return ""
    return (
        f" (Not for {series(others)}.)" if len(others) < len(names) else f" (For {series(names)}.)"
    )


def _subjects(subjects: Sequence[SubjectReport]) -> str:
    if not subjects:
        return ""
    sentences = [f"The study had {counted(len(subjects), 'subject')}."]
    if lost := [subject.name for subject in subjects if subject.errors and not subject.scores]:
        sentences.append(f"{series(lost)} could not be analysed.")
    if partly := [subject.name for subject in subjects if subject.errors and subject.scores]:
        sentences.append(f"Some analyses failed for {series(partly)}.")
    sentences += [
        f"Group results leave out {subject.name}: {subject.excluded.rstrip('.')}."
        for subject in subjects
        if subject.excluded
    ]
    return " ".join(sentences)


def _software(study: dict[str, Any]) -> str:
    versions = {name: own for name, own in study.get("versions", {}).items() if name != "neurodyn"}
    packages = series(f"{name} {version}" for name, version in versions.items())
    return (
        f"Analyses ran in neurodyn {__version__}{f' (with {packages})' if packages else ''}, "
        f"from seed {study.get('seed', 0)}."
    )
