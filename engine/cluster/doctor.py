"""`wdsc doctor`: examines each node, and each of its GPUs, from an actor such as a run would start there."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...common.text import last_line
from ..worker.checkup import Check, examine_gpu, examine_machine
from ..worker.devices import usable_cores
from ..worker.provenance import code_version
from . import launch

START_SECONDS = 60.0
EXAMINATION_SECONDS = 600.0  # with a first compilation, on a slow node

Section = tuple[str, list[Check]]  # a heading, and what was found under it


class _Examiner:
    def gpu_id(self) -> str:
        import ray

        return ",".join(map(str, ray.get_gpu_ids()))

    def machine(self, driver_version: str, cores: int, gpus: int) -> list[Check]:
        return list(examine_machine(driver_version, cores, gpus))

    def gpu(self) -> list[Check]:
        return list(examine_gpu())


class _Examination(NamedTuple):
    """`gpu_id` and `checks` refer to answers of the actor, which holds its GPU while it is kept."""

    heading: str
    actor: Any
    gpu_id: Any
    checks: Any


def examine(address: str | None) -> Iterator[Section]:
    """The cluster at `address`, or this machine. All are examined at once, and reported in turn."""
    with launch.embedded(usable_cores()) if address is None else launch.joined(address):
        import ray

        nodes = sorted((node for node in ray.nodes() if node["Alive"]), key=_name)
        examinations = [each for node in nodes for each in _examinations(node, is_local=address is None)]
        started = time.monotonic()
        for examination in examinations:
            yield _outcome(examination, started)


def _examinations(node: dict[str, Any], *, is_local: bool) -> Iterator[_Examination]:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def start(gpus: int) -> Any:
        here = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        return ray.remote(_Examiner).options(num_cpus=0, num_gpus=gpus, scheduling_strategy=here).remote()

    heading = node["NodeManagerHostname"] if is_local else _name(node)
    cores, gpus = (int(node["Resources"].get(kind, 0)) for kind in ("CPU", "GPU"))
    actor = start(gpus=0)
    yield _Examination(
        heading, actor, actor.gpu_id.remote(), actor.machine.remote(code_version(), cores, gpus)
    )
    for _ in range(gpus):
        actor = start(gpus=1)
        yield _Examination(f"{heading}, GPU", actor, actor.gpu_id.remote(), actor.gpu.remote())


def _outcome(examination: _Examination, started: float) -> Section:
    gpu_id = _answer(
        examination.gpu_id,
        started + START_SECONDS,
        if_late=f"No worker started within {START_SECONDS:g} s. If a job is using it, try again afterwards.",
        remedy="Install the driver's version of wdsc on every node, in the Python that runs Ray.",
    )
    if isinstance(gpu_id, Check):
        return examination.heading, [gpu_id]
    checks = _answer(
        examination.checks,
        started + EXAMINATION_SECONDS,
        if_late=f"The check gave no answer within {EXAMINATION_SECONDS:g} s. Restart the node.",
        remedy="Check the node's memory and logs, and its install of wdsc and torch.",
    )
    if isinstance(checks, Check):
        checks = [checks]
    return f"{examination.heading} {gpu_id}".rstrip(), checks


def _answer(reference: Any, deadline: float, *, if_late: str, remedy: str) -> Any:
    """An actor's answer, or else a fault."""
    import ray
    from ray.exceptions import GetTimeoutError, RayError

    try:
        return ray.get(reference, timeout=max(deadline - time.monotonic(), 1))
    except GetTimeoutError:
        return Check("fault", if_late)
    except RayError as error:
        return Check("fault", f"The check failed ({last_line(error)}). {remedy}")


def _name(node: dict[str, Any]) -> str:
    """As rows name it."""
    return f"{node['NodeManagerHostname']}/{node['NodeID'][:8]}"
