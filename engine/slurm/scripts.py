"""What the user asks of SLURM, and the batch scripts that say it."""

import re
from collections.abc import Iterable

from pydantic import Field, field_validator

from ...common.errors import SettingError
from ...common.settings import Settings

HEAD_MEMORY = "2G"
CORES_BESIDE_GPUS = 4  # they draw the data and score the fits
JOB_PROGRAM = ("-P", "-m", "wdsc.cli.jobs")  # Python's arguments, before the role

# Options of sbatch, by their long names.
_SHORT_NAMES = {
    "a": "array",
    "c": "cpus-per-task",
    "D": "chdir",
    "e": "error",
    "G": "gpus",
    "M": "clusters",
    "N": "nodes",
    "n": "ntasks",
    "o": "output",
    "W": "wait",
}
_REFUSED = {
    "array|nodes|ntasks.*": "each worker job has one node, and `jobs` says how many there are",
    "chdir|error|output": "the jobs' logs lie beside their scripts",
    "export|export-file|get-user-env": "the jobs get your whole environment, so set any variable there",
    "clusters": "the jobs must be on the cluster that you are logged in to",
    "test-only|wait|wrap": "it would keep wdsc's own jobs from being submitted",
}
_GPUS = "gres|gpus|gpus-per-.*|tres-per-.*"
_FOR_WORKERS_ALONE = f"{_GPUS}|.*gpu.*|gres-flags|mem|mem-per-cpu|cpus-per-task|mincpus|exclusive"


class Resources(Settings):
    """The descriptions are the command line's help."""

    jobs: int = Field(ge=1, le=10_000, description="How many worker jobs to keep in the queue.")
    cpus: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description=f"Cores for each worker job. Default: 1, or {CORES_BESIDE_GPUS} if it has GPUs.",
    )
    gpus: int = Field(default=0, ge=0, le=100, description="GPUs for each worker job. Default: 0.")
    time: str | None = Field(default=None, description="Each job's time limit. Default: the partition's.")
    sbatch: tuple[str, ...] = ()
    head_sbatch: tuple[str, ...] = ()

    @field_validator("time")
    @classmethod
    def _hours_minutes_seconds(cls, time: str | None) -> str | None:
        """SLURM would read 4:00 as four minutes, and 0:00:00 as no limit."""
        if time is not None and not re.fullmatch(r"(?=.*[1-9])([0-9]+-)?[0-9]+:[0-5][0-9]:[0-5][0-9]", time):
            raise ValueError("write H:MM:SS, as in 4:00:00, or D-HH:MM:SS, as in 2-00:00:00")
        return time

    @property
    def cores(self) -> int | None:
        return self.cpus or (CORES_BESIDE_GPUS if self.has_gpus else None)

    @property
    def has_gpus(self) -> bool:
        by_option = any(_is_one_of(each, _GPUS) and "gpu" in each for each in self.sbatch)
        return by_option or self.gpus > 0 or any(each.startswith("-G") for each in self.sbatch)

    def check(self) -> None:
        for key, options in (("sbatch", self.sbatch), ("head_sbatch", self.head_sbatch)):
            for option in options:
                if not re.match(r"--?[A-Za-z]", option) or not option.isprintable():
                    problem = (
                        "is not an option of sbatch. Give one with its dashes and its value, on one line."
                    )
                    raise SettingError(key, f"{option!r} {problem}")
                for names, reason in _REFUSED.items():
                    if _is_one_of(option, names):
                        raise SettingError(key, f"leave out {option!r}: {reason}.")


def head_script(study: str, resources: Resources) -> str:
    shared = [each for each in resources.sbatch if not _is_one_of(each, _FOR_WORKERS_ALONE)]
    own = ["--output=head-%j.log", "--cpus-per-task=1", "--requeue"]
    if not any(_is_one_of(each, "mem|mem-per-.*") for each in resources.head_sbatch):
        own.append(f"--mem={HEAD_MEMORY}")
    purpose = "Runs Ray's head and the driver, replaces worker jobs that end, and submits its own successor."
    return _script("head", purpose, study, resources, [*own, *shared, *resources.head_sbatch])


def worker_script(study: str, resources: Resources) -> str:
    own = ["--output=worker-%A_%a.log", f"--array=1-{resources.jobs}"]
    if resources.cores:
        own.append(f"--cpus-per-task={resources.cores}")
    if resources.gpus:
        own.append(f"--gres=gpu:{resources.gpus}")
    purpose = "Lends this job's cores and GPUs to the head, until the study or the job's time is over."
    return _script("worker", purpose, study, resources, [*own, *resources.sbatch])


def _script(role: str, purpose: str, study: str, resources: Resources, options: Iterable[str]) -> str:
    """Of two options with one name sbatch takes the later, so the user's come last."""
    name = re.sub(r"[^\w.-]", "_", study, flags=re.ASCII)
    common = [f"--job-name={name}-{role}", "--nodes=1", "--ntasks=1", "--open-mode=append"]
    if resources.time:
        common.append(f"--time={resources.time}")
    lines = [
        "#!/bin/sh",
        f"# {purpose}",
        *(f"#SBATCH {_directive(option)}" for option in (*common, *options)),
        "",
        "# `wdsc submit` starts the job in this folder, with its own Python in WDSC_PYTHON.",
        f'exec "${{WDSC_PYTHON:-python3}}" {" ".join(JOB_PROGRAM)} {role}',
    ]
    return "\n".join(lines) + "\n"


def _directive(option: str) -> str:
    """An option, and its value if that follows a space, quoted as sbatch reads them."""
    words = [option] if re.match(r"[\w-]+=", option) else option.split(maxsplit=1)
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if not re.search(r"""[\s#"'\\]""", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _is_one_of(option: str, names: str) -> bool:
    return re.fullmatch(names, _long_name(option)) is not None


def _long_name(option: str) -> str:
    if option.startswith("--"):
        return re.split(r"[=\s]", option[2:])[0]
    return _SHORT_NAMES.get(option[1:2], "")
