"""Which worker jobs are replaced. One that ran its course while no row was added is not, until one is.

So a study that makes no progress runs out of workers after one round of them, and then gives up.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal, Self

from pydantic import Field

from .commands import RAN_ITS_COURSE, Job
from .job_folder import Record

# A job that was cancelled or preempted has not had its chance, so it is replaced even if no row came.
SPARE_ROUNDS = 2

# tried: still in the queue, but a head has seen it use half of its time.
Fate = Literal["queued", "tried", "fruitless", "interrupted"]


class Round(Record):
    """The worker jobs since the last new row.

    `added` is the driver's count of rows at that time, and `earlier` has the jobs that had started by then.
    `jobs` gives each of the others its script and its fate.
    """

    file = "round.json"
    added: int = 0
    earlier: frozenset[str] = frozenset()
    jobs: dict[str, tuple[str, Fate]] = Field(default_factory=dict)

    def updated(self, listed: Sequence[Job], added: int, *, was_watching: bool) -> Self:
        """A job that spent its time waiting for a head could not have added a row, and is not blamed."""
        workers = {job.id: job for job in listed if not job.is_head}
        earlier, jobs = self.earlier, dict(self.jobs)
        if added > self.added:
            earlier, jobs = frozenset(job.id for job in workers.values() if job.state != "PENDING"), {}
        for job in workers.values():
            if job.id not in earlier:
                jobs.setdefault(job.id, (job.script, "queued"))
        for number, (script, fate) in jobs.items():
            jobs[number] = script, _next_fate(fate, workers.get(number), was_watching=was_watching)
        return type(self)(added=added, earlier=earlier, jobs=jobs)

    def wanted(self, asked: Mapping[str, int]) -> dict[str, int]:
        """For each script, how many jobs should be in the queue, of those that the user asked for."""
        fates = Counter(self.jobs.values())
        wanted = {}
        for script, count in asked.items():
            beyond_spares = max(fates[script, "interrupted"] - SPARE_ROUNDS * count, 0)
            wanted[script] = max(count - fates[script, "fruitless"] - beyond_spares, 0)
        return wanted

    def reason_to_give_up(self, listed: Sequence[Job]) -> str:
        states = {job.state for job in listed if job.id in self.jobs}
        if states & {"FAILED", "OUT_OF_MEMORY"}:
            advice = "Some of them failed, or ran out of memory."
        elif any(fate == "fruitless" for _, fate in self.jobs.values()):
            advice = "They used up their time. If one replication takes that long, raise `time`."
        else:
            advice = f"They were cancelled, preempted or left without a head, {SPARE_ROUNDS + 1} times over."
        return f"Gave up, because a whole round of worker jobs added no row. {advice} See worker-*.log."


def _next_fate(fate: Fate, job: Job | None, *, was_watching: bool) -> Fate:
    """`job` is None if SLURM has forgotten it."""
    if fate in ("fruitless", "interrupted"):
        return fate
    if job and job.is_queued:
        return "tried" if was_watching and job.elapsed >= job.limit / 2 else fate
    ran_its_course = job.state in RAN_ITS_COURSE if job else fate == "tried"
    return "fruitless" if ran_its_course and (was_watching or fate == "tried") else "interrupted"
