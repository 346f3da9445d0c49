"""The elastic pool of Ray actors. Each has one call in flight, so fast actors take more work."""

import contextlib
import functools
import math
import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from ...common.errors import InputError, RunError
from ...common.text import last_line
from ...common.warnings import warn
from ..driver.interrupts import Interrupts
from ..driver.ledger import Ledger
from ..driver.options import Options
from ..driver.scheduler import LANES, Loss, Task
from ..driver.staffing import Demand, Staff, staff
from ..worker.provenance import code_version, package_versions
from ..worker.study import Lane, Study
from ..worker.worker import TaskResult
from .actor import GPU_CALLERS, Actor, GpuFailure, Ready, RemoteGpu, unpack
from .departures import NOTICE_SECONDS, Departures
from .routing import Routing

REVIEW_SECONDS = 0.5
SLOW_START_SECONDS = 10.0
WARM_UP_SECONDS = 600.0  # imports and a first compilation, on a slow and crowded node
FAILED_STARTS = 5  # in a row, beyond the number still warming up, before the run gives up
LAUNCHES_PER_REVIEW = 100  # so that a large pool starts without holding up the work

# A holder has a GPU and does not compute on it.
Role = Literal["cpu", "cuda", "holder"]
Resource = Literal["CPU", "GPU"]
Stage = Literal["requested", "warming", "idle", "working"]
_RESOURCES: tuple[Resource, ...] = get_args(Resource)
_STAGES: tuple[Stage, ...] = get_args(Stage)


@dataclass(eq=False)
class Slot:
    """An actor, and the call that it is answering. A GPU's actor that only trains counts as idle."""

    handle: Any
    role: Role
    stage: Stage = "requested"
    deadline: float = math.inf
    limit: float = math.inf
    task: Task | None = None
    node_id: str = ""
    node: str = "a node"
    device: str = ""
    gpu: "Slot | None" = None  # the actor that trains for its task
    feeders: int = 0  # the tasks that it trains for
    requested_at: float = field(default_factory=time.monotonic)

    @property
    def resource(self) -> Resource:
        return "CPU" if self.role == "cpu" else "GPU"


class Workforce:
    def __init__(self, study: Study, ledger: Ledger, options: Options, *, private: bool) -> None:
        self._ledger, self._options, self._private = ledger, options, private
        self._scheduler = ledger.scheduler
        self._routing = Routing(study, self._scheduler, options.device, private=private)
        self._version, self._packages = code_version(), package_versions()
        self._actor_class: Any = ray.remote(Actor)
        # In a list, so that an actor unpickles the study only once it has executed the plug-ins.
        self._shared = ray.put(study.code), [ray.put(study)]
        self._slots: dict[Slot, None] = {}  # an ordered set
        self._idle: dict[Role, list[Slot]] = {"cuda": [], "cpu": [], "holder": []}
        # Calls report here as they end. `ray.wait` would cost time in proportion to the pool, on every call.
        self._answers: queue.SimpleQueue[tuple[Slot, Future[Any]]] = queue.SimpleQueue()
        # Actors that have failed, until it is known whether their nodes have left.
        self._unexplained: dict[Slot, BaseException] = {}
        self._departures = Departures()
        self._staff = Staff(0, 0)
        self._ready: Counter[Role] = Counter()
        self._failed_starts: Counter[Resource] = Counter()
        self._has_started = False
        self._opened_at = time.monotonic()
        self._staffed_at = dict.fromkeys(_RESOURCES, self._opened_at)

    def work(self, interrupts: Interrupts) -> None:
        """Return when every replication has a row."""
        reviewed = -math.inf
        try:
            while self._scheduler.unfinished:
                # A signal to the process group also ends a private Ray, and calls to it would then block.
                interrupts.check()
                if time.monotonic() - reviewed >= REVIEW_SECONDS:
                    self._review()
                    reviewed = time.monotonic()
                with contextlib.suppress(queue.Empty):
                    slot, answer = self._answers.get(timeout=0.1)
                    if answer.exception():
                        interrupts.check()
                    self._handle(slot, answer)
                self._dispatch()
                unused = 0 if self._staff.shared else self._ready["holder"]
                self._ledger.tick(self._ready.total() - unused, self._ready["cuda"])
        except KeyboardInterrupt:
            self._keep_finished()
            raise
        except RayError as error:
            raise RunError(
                f"Lost touch with Ray ({last_line(error)}). Finished rows are saved. "
                "Once the cluster is back, run the same command again."
            ) from None
        finally:
            try:
                self._ledger.flush()  # first, because Ray may be gone, or slow to let go
            finally:
                if not self._private:  # a private Ray ends with all its actors
                    for slot in list(self._slots):
                        self._release(slot)

    def _keep_finished(self) -> None:
        while not self._answers.empty():
            slot, answer = self._answers.get()
            if slot not in self._slots or slot.task is None or answer.exception():
                continue
            if not isinstance(answer.result(), GpuFailure):
                self._ledger.finish(slot.task, unpack(answer.result()))

    def _call(self, slot: Slot, method: Callable[..., Any], *arguments: Any, limit: float = math.inf) -> None:
        slot.limit, slot.deadline = limit, time.monotonic() + limit
        method(*arguments).future().add_done_callback(lambda answer: self._answers.put((slot, answer)))

    def _dispatch(self) -> None:
        for role, idle in self._idle.items():
            lanes = self._lanes(role)
            while idle and (task := self._scheduler.next_task(time.monotonic(), self._ready[role], lanes)):
                slot = idle.pop()
                slot.stage, slot.task = "working", task
                run = slot.handle.run.remote
                if role == "cpu" and task.lane == "offloaded":
                    run = functools.partial(slot.handle.run_with.remote, self._assign_gpu(slot))
                self._call(slot, run, task.pair, task.replications, limit=self._scheduler.time_limit(task))

    def _lanes(self, role: Role) -> list[Lane]:
        """Whose work an actor takes."""
        if role == "cpu":
            return ["offloaded", "cpu"] if self._ready["cuda"] else ["cpu"]
        lanes: list[Lane] = []
        if role == "cuda":
            lanes.append("cuda")
            # A cluster's cores may all be taken by others.
            if self._staff.shared or time.monotonic() - self._staffed_at["CPU"] > self._options.wait / 2:
                lanes.append("offloaded")
        if self._staff.shared:
            lanes.append("cpu")
        return lanes

    def _assign_gpu(self, slot: Slot) -> RemoteGpu:
        """The one with the least work, and of those one on the same node."""
        gpus = (each for each in self._slots if each.role == "cuda" and each.stage in ("idle", "working"))
        gpu = min(gpus, key=lambda each: (each.task is not None, each.feeders, each.node_id != slot.node_id))
        slot.gpu = gpu
        gpu.feeders += 1
        return RemoteGpu(gpu.handle, gpu.node, gpu.device)

    def _handle(self, slot: Slot, answer: Future[Any]) -> None:
        if slot not in self._slots:
            return  # released already, and its work handed on
        if error := answer.exception():
            self._on_error(slot, error)
        elif slot.stage == "requested":
            self._on_hello(slot, answer.result())
        elif slot.task is None:
            self._on_ready(slot, answer.result())
        elif isinstance(answer.result(), GpuFailure):
            self._on_gpu_failure(slot, slot.task, answer.result())
        else:
            self._on_result(slot, slot.task, unpack(answer.result()))

    def _on_result(self, slot: Slot, task: Task, result: TaskResult) -> None:
        has_worked = task.pace.batch_seconds is not None
        ends_failing = bool(result.failures) and result.failures[-1][0] == task.replications[-1]
        if has_worked and ends_failing and not task.suspect:
            # A broken GPU would fail all from then on, and quickly. Let a new actor confirm the failures.
            self._release(slot)
            self._record_loss(slot, "crash", "has begun to fail")
            return
        self._make_idle(slot)
        self._ledger.finish(task, result)

    def _on_gpu_failure(self, slot: Slot, task: Task, failure: GpuFailure) -> None:
        gpu = slot.gpu
        assert gpu is not None
        self._make_idle(slot)
        if failure.death is None:
            self._scheduler.move_to_gpu(task)
        else:  # each task that it served is lost, as if the GPU's actor had been running it
            if gpu.task is None:  # else its own call fails too, and accounts for that task
                self._release(gpu)
            self._on_error(replace(gpu, task=task), failure.death)

    def _on_hello(self, slot: Slot, hello: dict[str, Any]) -> None:
        slot.node_id = hello["node_id"]
        slot.node = hello["host"] if self._private else f"{hello['host']}/{slot.node_id[:8]}"
        if hello["version"] != self._version:
            raise RunError(
                f"Node {slot.node} has wdsc {hello['version']}, but the driver has {self._version}. "
                "Install the same wdsc on every node."
            )
        for name, theirs in hello["packages"].items():
            if theirs.partition("+")[0] != self._packages[name].partition("+")[0]:
                warn(
                    f"{hello['host']} has {name} {theirs}, but the driver has "
                    f"{self._packages[name]}. Rows may differ slightly between nodes."
                )
        slot.stage = "warming"
        wanted = self._routing.device
        self._call(slot, slot.handle.prepare.remote, *self._shared, slot.node, wanted, limit=WARM_UP_SECONDS)

    def _on_ready(self, slot: Slot, ready: Ready) -> None:
        if ready.device == "cuda" or ready.problem:
            self._routing.check(slot.node, (slot.node_id, ready.gpu_id), ready.problem)
        if slot.role != ready.device:
            slot.role = "holder"
        slot.device, self._has_started = ready.name, True
        self._failed_starts[slot.resource] = 0
        self._ready[slot.role] += 1
        self._make_idle(slot)

    def _make_idle(self, slot: Slot) -> None:
        _part_from_gpu(slot)
        slot.stage, slot.task, slot.deadline = "idle", None, math.inf
        self._idle[slot.role].append(slot)

    def _on_error(self, slot: Slot, error: BaseException) -> None:
        self._release(slot)
        if self._private:  # its one node never leaves
            self._blame_actor(slot, error)
        else:
            slot.deadline = time.monotonic() + NOTICE_SECONDS
            self._unexplained[slot] = error

    def _explain_errors(self, now: float) -> None:
        """A node that leaves is no fault of its actors, nor of their tasks."""
        due = [slot for slot in self._unexplained if now > slot.deadline]
        if due:
            self._departures.look({slot.node_id for slot in due})
        for slot in due:
            error = self._unexplained.pop(slot)
            loss = self._departures.explain(slot.node_id, slot.requested_at)
            if getattr(error, "preempted", False):
                loss = "departure"
            if loss is None:
                self._blame_actor(slot, error)
            elif slot.task:
                cause = "left with its node" if loss == "departure" else "went down with its node"
                self._record_loss(slot, loss, cause)

    def _blame_actor(self, slot: Slot, error: BaseException) -> None:
        if slot.task is None:
            raised = isinstance(error, RayTaskError) or getattr(error, "actor_init_failed", False)
            if raised:  # starting again would raise again
                raise RunError(_start_error(slot, error))
            cause = last_line(error)
        elif isinstance(error, OutOfMemoryError):
            cause = "ran out of memory"
        elif isinstance(error, RayTaskError):
            cause = f"raised {last_line(error)}"
        else:
            cause = "died"
        self._record_loss(slot, "crash", cause)

    def _record_loss(self, slot: Slot, loss: Loss, cause: str) -> None:
        if slot.task:
            self._ledger.lose(slot.task, loss, cause, slot.node, slot.device)
            return
        self._failed_starts[slot.resource] += 1
        self._ledger.display.note_once(f"A worker on {slot.node} did not start: {cause}")
        warming = sum(other.stage == "warming" for other in self._slots)
        if self._failed_starts[slot.resource] >= FAILED_STARTS + warming and not self._ready[slot.role]:
            raise RunError(
                f"Workers keep dying as they start. Check the nodes' memory and logs. The last: {cause}"
            )

    def _release(self, slot: Slot) -> None:
        if slot not in self._slots:
            return
        del self._slots[slot]
        _part_from_gpu(slot)
        if slot.stage in ("idle", "working"):
            self._ready[slot.role] -= 1
        if slot.stage == "idle":
            self._idle[slot.role].remove(slot)
        with contextlib.suppress(RayError):
            ray.kill(slot.handle)

    def _review(self) -> None:
        now = time.monotonic()
        self._explain_errors(now)
        if self._answers.empty():  # an answer that is waiting is not late, however long the driver was away
            for slot in [slot for slot in self._slots if now > slot.deadline]:
                loss: Loss = "timeout" if slot.limit >= self._options.timeout else "overdue"
                if slot.gpu and slot.gpu.task is None:  # either of the two may hang
                    self._release(slot.gpu)
                self._release(slot)
                self._record_loss(slot, loss, f"gave no answer within {slot.limit:.3g} s")
        warming = any(slot.stage == "warming" for slot in self._slots)
        if warming and not self._has_started and now - self._opened_at > SLOW_START_SECONDS:
            self._ledger.display.note_once(
                "Loading the solvers. On first use they are compiled, which takes longer."
            )
        hardware = self._routing.hardware()  # first, as it may move work to the cores
        self._staff = staff(self._demand(), hardware, self._options, may_grow=not self._private)
        for resource, wanted in zip(_RESOURCES, self._staff[:2], strict=True):
            slots = [slot for slot in self._slots if slot.resource == resource]
            if not wanted or any(slot.stage != "requested" and self._is_of_use(slot) for slot in slots):
                self._staffed_at[resource] = now
            elif now - self._staffed_at[resource] > self._options.wait and self._has_heard_all():
                self._on_unmet_request(resource)
            self._resize(resource, slots, wanted)

    def _has_heard_all(self) -> bool:
        return self._answers.empty() and not self._unexplained

    def _is_of_use(self, slot: Slot) -> bool:
        return slot.role != "holder" or (self._staff.shared and not self._has_gpu_work())

    def _has_gpu_work(self) -> bool:
        return bool(self._scheduler.waiting("cuda") or self._scheduler.waiting("offloaded"))

    def _demand(self) -> Demand:
        busy = Counter(slot.task.lane for slot in self._slots if slot.task)
        # One spare in eight takes over from stragglers.
        cpu, offloaded, cuda = (
            self._scheduler.waiting(each) + math.ceil(busy[each] * 9 / 8) for each in LANES
        )
        if self._ledger.stopping:  # a checkpoint may bring idle actors more work
            holders_at_work = self._ready["holder"] if self._staff.shared else 0
            cpu = max(cpu, self._ready["cpu"] + holders_at_work)
            offloaded = max(offloaded, self._ready["cuda"])
        return Demand(cpu=cpu, cuda=cuda, holders=self._ready["holder"], offloaded=offloaded)

    def _resize(self, resource: Resource, slots: list[Slot], wanted: int) -> None:
        needs = (
            {"num_cpus": 1}
            if resource == "CPU"
            else {"num_cpus": 0, "num_gpus": self._options.gpus_per_actor, "max_concurrency": GPU_CALLERS}
        )
        for _ in range(min(wanted - len(slots), LAUNCHES_PER_REVIEW)):
            slot = Slot(self._actor_class.options(**needs).remote(), "cpu" if resource == "CPU" else "cuda")
            self._slots[slot] = None
            self._call(slot, slot.handle.hello.remote)
        unneeded = [slot for slot in reversed(slots) if slot.stage != "working" and not slot.feeders]
        unneeded.sort(key=lambda slot: (slot.role == "holder", _STAGES.index(slot.stage)))
        for slot in unneeded[: max(len(slots) - wanted, 0)]:
            self._release(slot)

    def _on_unmet_request(self, resource: Resource) -> None:
        need = self._options.gpus_per_actor if resource == "GPU" else 1
        if any(slot.stage in ("warming", "working") for slot in self._slots):
            self._ledger.display.note_once(
                f"No worker with a {resource} has started. The other work goes on."
            )
            return
        raise RunError(
            f"No worker could start within {self._options.wait:g} s. Each needs {need:g} {resource}; "
            f"the cluster has {ray.cluster_resources().get(resource, 0):g}, with "
            f"{ray.available_resources().get(resource, 0):g} free. Add nodes, choose another `device`, "
            "or raise `wait` if nodes are on their way."
        )


def _part_from_gpu(slot: Slot) -> None:
    if slot.gpu:
        slot.gpu.feeders -= 1
        slot.gpu = None


def _start_error(slot: Slot, error: BaseException) -> str:
    if slot.stage == "requested":
        return (
            f"A node cannot load wdsc ({last_line(error)}). "
            "Install the driver's version of wdsc on every node, in the Python that runs Ray."
        )
    if isinstance(cause := getattr(error, "cause", None), InputError):
        return f"A worker on {slot.node} could not load a plug-in: {cause}\nCheck the install there."
    return (
        f"A worker on {slot.node} could not load its solvers ({last_line(error)}). Check the install there."
    )
