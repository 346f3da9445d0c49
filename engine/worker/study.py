"""What every worker is given once, and where and in what batches each cell and method is computed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from ...experiments import Spec, limits
from ...experiments.designs.design import Design
from ...experiments.plugins.code import Code
from ...experiments.spec.method import Method
from ...solvers.solver import Device
from ...solvers.wgan import Wgan
from ..store.manifest import Plan
from ..store.rows import Pair
from .devices import suited_device
from .payoff import Workload, total, workload

# Who takes a task: a core; a core that leaves the training to a GPU's actor; or that actor itself.
Lane = Literal["cpu", "offloaded", "cuda"]

_BLOCKS = 8  # however problems divide, this many blocks leave at most one in eight places empty
_QUEUED_BATCHES = 4


class Route(NamedTuple):
    """`batch` replications fill the solver's blocks. It is given up to `queue` at once, to refill them."""

    device: Device
    batch: int
    queue: int


@dataclass(frozen=True)
class Study:
    """With this, a task is only two names and some replication numbers.

    `workload` is that of the whole spec's work for GPUs, so that a resumed run chooses the same device.
    """

    seed: int
    designs: Mapping[str, Design]
    methods: Mapping[str, Method]
    code: tuple[Code, ...] = ()
    workload: Workload | None = None

    @classmethod
    def of(cls, spec: Spec, plan: Plan, pairs: Iterable[Pair]) -> Self:
        """Only what these pairs need, so that no actor loads a solver for nothing. Names are the plan's."""
        cell_names, method_names = map(set, zip(*pairs, strict=True))
        cells = {name: cell for name, cell in zip(plan.cells, spec.cells, strict=True) if name in cell_names}
        methods = {
            name: replace(each, name=name)
            for name, each in zip(plan.methods, spec.methods, strict=True)
            if name in method_names
        }
        codes = [spec.cells[0].code, *(code for method in methods.values() for code in method.codes)]
        distinct = {code.name: code for code in codes if code}
        designs = {name: cell.design for name, cell in cells.items()}
        return cls(spec.seed, designs, methods, tuple(distinct.values()), _gpu_workload(spec))

    def pairs_on(self, device: Device, wanted: str) -> list[Pair]:
        """The cells and methods that go to a device, given a GPU. `wanted` is the run's `device`."""
        shapes = {cell: design.shape for cell, design in self.designs.items()}
        return [
            (cell, name)
            for name, method in self.methods.items()
            for cell, shape in shapes.items()
            if suited_device(method.estimator, shape, wanted) == device
        ]

    def route(self, pair: Pair, wanted: str) -> Route:
        design, method = self.designs[pair[0]], self.methods[pair[1]]
        device = suited_device(method.estimator, design.shape, wanted)
        capacity = method.estimator.batch_capacity(design.shape, device)
        problems = method.estimator.batch_problems(design.periods) * (1 + method.refits(design.donor_count))
        batch = _filling(capacity, problems)
        in_memory = max(1, limits.VALUES_PER_DRAW // design.values_per_draw)
        queue = batch * _QUEUED_BATCHES if capacity > 1 else 1
        return Route(device, min(batch, in_memory), min(queue, in_memory))

    def lane(self, pair: Pair, wanted: str) -> tuple[Lane, int]:
        """Who takes a pair's tasks on a cluster, and how many replications cost as much as one."""
        route, solver = self.route(pair, wanted), self.methods[pair[1]].solver
        if route.device == "cpu" or solver is None:
            return route.device, route.batch
        # wgan's blocks are filled from many tasks at once, so its tasks may be of any size.
        return "offloaded", 1 if isinstance(solver, Wgan) else route.batch


def _gpu_workload(spec: Spec) -> Workload | None:
    """Of the cells and methods that suit a GPU."""
    parts = []
    for design in (cell.design for cell in spec.cells):
        shape, fits = design.shape, spec.replications * design.periods
        for method in spec.methods:
            if suited_device(method.estimator, shape, "auto") == "cuda":
                problems = fits * (1 + method.refits(design.donor_count))
                # Each problem has its objective, and each fitted period its W2.
                exact_distances = problems + fits if method.distances == "exact" else 0
                parts.append(workload(method.estimator, shape, problems, exact_distances))
    return total(parts)


def _filling(capacity: int, problems: int) -> int:
    """How many replications of that many problems fill the fewest blocks well."""
    for places in range(capacity, capacity * _BLOCKS + 1, capacity):
        if places % problems * _BLOCKS <= places and places >= problems:
            return places // problems
    return 1
