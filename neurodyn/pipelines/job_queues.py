"""The ``[cluster]`` section: workers as jobs of SLURM and its like, through dask-jobqueue."""

from importlib import import_module
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from neurodyn.core.errors import NeurodynError
from neurodyn.pipelines.sections import Count, Section

_PREFIXES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "moab": "Moab"}


def _one_word(text: str) -> str:
    if not (
        text.isascii() and text[:1].isalnum() and all(c.isalnum() or c in "_-.,@" for c in text)
    ):
        raise ValueError("it goes into a job script, so it may hold only letters, digits and _-.,@")
    return text


Word = Annotated[str, AfterValidator(_one_word)]


class ClusterSection(Section):
    """Numbers and single words only: lines of shell belong in the user's own settings of Dask."""

    kind: Literal["slurm", "pbs", "sge", "lsf", "moab"]
    jobs: Count = 1
    cores: Count = 1
    memory: Annotated[str, Field(pattern=r"^[0-9]+(\.[0-9]+)? ?[MGT]i?B$")]
    walltime: Annotated[str, Field(pattern=r"^([0-9]+-)?[0-9]+(:[0-9]{2}){1,2}$")]
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None

    def job_script(self, scheduler: str = "tcp://SCHEDULER:PORT") -> str:
        """What each job runs. Nothing is started."""
        return self._kind().job_cls(scheduler, name="neurodyn", **self._options()).job_script()

    def cluster(self) -> Any:
        """A scheduler, which the nodes must reach, and so listens on the network."""
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        return self._kind()(n_workers=0, scheduler_options=scheduler, **self._options())

    def submit(self, cluster: Any) -> None:
        """Queue the jobs, and wait just long enough to hear of a refusal."""
        cluster.scale(jobs=self.jobs)
        cluster.sync(cluster._correct_state)

    def _kind(self) -> Any:
        try:
            return getattr(import_module("dask_jobqueue"), f"{_PREFIXES[self.kind]}Cluster")
        except ImportError:
            raise NeurodynError(
                "[cluster] needs dask-jobqueue. Install neurodyn with its extra, [cluster]."
            ) from None

    def _options(self) -> dict[str, Any]:
        options = self.model_dump(exclude={"kind", "jobs"}, exclude_none=True)
        if self.account and self.kind in ("sge", "lsf"):
            options["project"] = options.pop("account")
        return options | {"processes": self.cores, "job_name": "neurodyn"}
