"""Whether a run uses a cluster's GPUs. That is settled before any of their work is handed out."""

import ray

from ...common.errors import RunError
from ...common.warnings import Note, warn
from ..driver.scheduler import Scheduler
from ..driver.staffing import Hardware
from ..worker.devices import CORES_ARE_QUICKER, usable_cores
from ..worker.payoff import gpus_pay
from ..worker.study import Study

_Gpu = tuple[str, str]  # Ray's ids of a node, and of a GPU on it


class Routing:
    """`device` is the run's own, until "auto" finds no GPU that pays and becomes "cpu"."""

    def __init__(self, study: Study, scheduler: Scheduler, device: str, *, private: bool) -> None:
        self._study, self._scheduler = study, scheduler
        # A private Ray has `workers` cores. The device must not depend on that number.
        self._own_cores = usable_cores() if private else 0
        self._working: set[_Gpu] = set()
        self._failing: set[_Gpu] = set()
        has_gpu_work = bool(study.pairs_on("cuda", device))
        if device == "cuda" and not has_gpu_work:
            warn("no method of this study can use a GPU, so all of them run on cores.", Note)
        self._use(device if has_gpu_work else "cpu")

    def hardware(self) -> Hardware:
        """What the cluster has now. With "auto", that decides until a GPU has been used."""
        resources = ray.cluster_resources()
        useless = self._failing - self._working  # an exclusive GPU works for its first actor alone
        alive = {node["NodeID"] for node in ray.nodes() if node["Alive"]} if useless else set()
        useless_gpus = sum(node_id in alive for node_id, _ in useless)
        found = Hardware(int(resources.get("CPU", 0)), int(resources.get("GPU", 0)), useless_gpus)
        if self.device == "auto" and not self._working and (found.cores or found.gpus):
            gpus = max(found.gpus - useless_gpus, 0)
            if not gpus_pay(self._study.workload, self._own_cores or found.cores, gpus):
                self._use("cpu")
                if gpus:
                    warn(CORES_ARE_QUICKER, Note)
        return found

    def check(self, node: str, gpu: _Gpu, problem: str) -> None:
        """Take an actor's word on whether its GPU can be used."""
        if not problem:
            self._working.add(gpu)
            return
        if self.device == "cuda":
            raise RunError(f"Node {node} offers Ray a GPU, but {problem} Or use `device='cpu'`.")
        if gpu not in self._failing:
            warn(f"a GPU that {node} offers Ray is left unused: {problem}", Note)
        self._failing.add(gpu)

    def _use(self, device: str) -> None:
        self.device = device
        self._scheduler.route(lambda pair: self._study.lane(pair, device))
