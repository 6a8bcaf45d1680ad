"""Running a study: every analysis on every subject, then the group's steps and the report."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from neurodyn.core.errors import NeurodynError, check_count, counted, listing
from neurodyn.core.files import write_text
from neurodyn.core.parallel import active_mapper
from neurodyn.core.progress import track
from neurodyn.pipelines.checking import Plan, plan_of
from neurodyn.pipelines.digests import Digests, stamp
from neurodyn.pipelines.faults import attempt, holding, log
from neurodyn.pipelines.fingerprints import code_version
from neurodyn.pipelines.group import Group, network_step
from neurodyn.pipelines.inputs import STATE, PathLike, open_study
from neurodyn.pipelines.output import Output, check_apart, opened_output
from neurodyn.pipelines.pool import Pool
from neurodyn.pipelines.steps import Finished, SubjectWork
from neurodyn.pipelines.store import Store, read_record, write_record
from neurodyn.pipelines.study import Study
from neurodyn.pipelines.threads import pinned
from neurodyn.report.content import Report, SubjectReport
from neurodyn.report.page import write_report, write_subject
from neurodyn.report.scores import score_table, write_scores

# So many bytes of data for each subject are work enough for a worker.
_LONG_WORK_BYTES = 50 * 2**20


def run_study(
    study: PathLike | Mapping[str, Any],
    *,
    out: PathLike,
    data: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run a study as ``neurodyn run`` does, and return the table of scores.

    Steps that an earlier run into ``out`` finished are not done again. If a subject fails, the
    others still run and everything is written before the error is raised.

    Parameters
    ----------
    study
        A study file, or the same settings as a dict.
    out
        The folder for ``report.html``, ``scores.csv``, ``run.log``, the results and the cache.
    data
        The folder of the data, in place of the one that the study names.
    jobs
        How many processes work on this machine. By default one per core, once the work proves
        long enough to gain from them.
    scheduler
        The address of a running Dask scheduler, whose workers are used instead.
    """
    file = None if isinstance(study, Mapping) else study
    folder = Path(out).expanduser()
    reports = run(open_study(study, data), folder, Options(jobs, scheduler, file))
    if failures := [f"{own.name}: {error}" for own in reports for error in own.errors]:
        raise NeurodynError("\n".join([*failures, f"The rest is in {folder / 'report.html'}."]))
    return score_table(reports)


@dataclass(frozen=True)
class Options:
    """How to run a study. None of it changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    file: PathLike | None = None  # that the study came from
    say: Callable[[str], None] = lambda line: None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            object.__setattr__(self, "jobs", check_count("jobs", self.jobs))
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise NeurodynError('scheduler must be an address, such as "tcp://127.0.0.1:8786".')
        if self.jobs and self.scheduler:
            raise NeurodynError(
                "jobs starts workers and scheduler joins some. Give one of the two."
            )


def checked(study: Study, out: Path, options: Options, *, quick: bool = False) -> Plan:
    """Check the study and the place for its results, and write nothing."""
    plan = plan_of(study, read_record(out / STATE / "checks.json") or {}, quick=quick)
    with attempt(plan.mistakes):
        check_apart(out, [*plan.inputs(), *([Path(options.file)] if options.file else [])])
    return plan


def run(study: Study, out: Path, options: Options) -> list[SubjectReport]:
    """Run a study whose paths are absolute. The last report is that of the whole group."""
    plan = checked(study, out, options, quick=True)
    plan.refuse_a_faulty_study()
    study, resolved = plan.study, plan.study.resolved()
    with ExitStack() as stack:
        output = stack.enter_context(opened_output(out.absolute(), options.say))
        where = options.scheduler or options.jobs or study.cluster
        pool = Pool(stack, where, output.scratch, plan.inputs())
        stack.enter_context(pinned(one_core=options.jobs == 1))
        stack.enter_context(holding(active_mapper, pool.map))
        log(f"Started, with {listing(f'{k} {v}' for k, v in code_version().items())}.", shown=False)
        for line in [*plan.notes, *(f"Will fail: {text}" for text in plan.problems())]:
            log(line)
        write_record(output.state / "checks.json", plan.passed)
        with output.staged() as stage:
            write_text(stage / "study.resolved.toml", resolved)
        store, digests = Store.of(output.state), Digests(output.state)
        works, failed = _works(plan, store, digests)
        digests.save()
        finished = _run_subjects(study, works, failed, pool, output)
        group = Group(study, store, output, digests, works, finished)
        group.report.notes += plan.notes
        group.run()
        digests.save()
        subjects = [done.report for done in finished.values()]
        page = Report(
            study.title, study.description, subjects, group.overview, resolved, group.report
        )
        with output.staged() as stage:
            write_scores(score_table([*subjects, group.report]), stage / "scores.csv")
            write_report(page, stage / "report.html")
        output.remove_stale()
        for error in group.report.errors:
            log(f"FAILED. {error}", shown=False)
        log("Finished.", shown=False)
    return [*subjects, group.report]


def work_left(plan: Plan, out: Path) -> Iterator[str]:
    """The steps of subjects and networks that a run would do, and why."""
    if not (out / STATE).exists():
        yield "every step (first run)"
        return
    store, digests = Store.of(out / STATE), Digests(out / STATE)
    steps = [step for work in _works(plan, store, digests)[0].values() for step in work.steps()]
    steps += [network_step(plan.study, section, digests) for section in plan.study.networks]
    yield from (f"{step.label} ({store.why(step)})" for step in steps if not store.has(step))


def _works(
    plan: Plan, store: Store, digests: Digests
) -> tuple[dict[str, SubjectWork], dict[str, list[str]]]:
    """The work of each subject whose data passed the checks, and the errors of the others."""
    works, failed = {}, {}
    study, folder = plan.study.model_copy(update={"subjects": []}), Path(plan.study.data.folder)
    for settings in track(plan.study.subjects, "Reading checksums"):
        name = settings.name
        errors = [text for own in plan.findings[name].of_data.values() for text in own]
        with attempt(errors):
            if not errors:
                stamps = {file: stamp(file) for file in plan.files[name]}
                own = digests.of(plan.files[name], folder)
                works[name] = SubjectWork(study, settings, plan.sources[name], own, stamps, store)
        if errors:
            failed[name] = list(dict.fromkeys(errors))
    return works, failed


def _run_subjects(
    study: Study,
    works: dict[str, SubjectWork],
    failed: dict[str, list[str]],
    pool: Pool,
    output: Output,
) -> dict[str, Finished]:
    """Publish each subject as it finishes, and keep only what the group needs of it."""
    due = [name for name, work in works.items() if not all(map(work.store.has, work.steps()))]
    sizes = [sum(own[0] for own in works[name].stamps.values() if own) for name in due]
    long = sum(sizes) > _LONG_WORK_BYTES * max(len(due), 1)

    def calls() -> Iterator[tuple[str, Callable[[], Finished]]]:
        for name, errors in failed.items():
            yield name, partial(Finished, SubjectReport(name, errors=errors))
        yield from ((name, work.run) for name, work in works.items() if name not in due)
        found = pool.each(SubjectWork.run, [works[name] for name in due], long=long)
        yield from ((due[index], result) for index, result in found)

    if cached := len(works) - len(due):
        log(f"From the cache: {counted(cached, 'subject')} of {len(study.subjects)}.")
    finished, ahead = {}, calls()
    for count in track(range(1, len(study.subjects) + 1), "Subjects"):
        name, result = next(ahead)
        done = Finished(SubjectReport(name))
        with attempt(done.report.errors):
            done = result()
        _publish(done, study, output)
        finished[name] = done
        news = f"FAILED. {' '.join(done.report.errors)}" if done.report.errors else "finished."
        log(f"[{count}/{len(study.subjects)}] {name}: {news}", shown=name in due or name in failed)
    return {settings.name: finished[settings.name] for settings in study.subjects}


def _publish(done: Finished, study: Study, output: Output) -> None:
    for analysis, files in done.files.items():
        for key, file in files.items():
            output.copy(file, f"subjects/{done.report.name}/{analysis}/{key}.nc")
    with output.staged() as stage:
        done.report = write_subject(done.report, study.title, stage)
