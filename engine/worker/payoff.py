"""Whether a GPU is expected to beat the cores that are there.

The device decides how rows are rounded, so this goes by the settings and the hardware, and never by a clock.
Each figure errs on the side of the cores.
"""

from collections.abc import Iterable
from typing import NamedTuple

from ...solvers.distances.transport import has_distance
from ...solvers.estimators.estimator import Estimator
from ...solvers.problem import Shape
from ...solvers.wgan import Wgan
from ...solvers.wgan.convergence import LEAST_ROUNDS, ROUND

CORES_PER_GPU = 12  # at training. Counting operations gives 25 for an A10G; smaller cards have half its speed
START_SECONDS = 10.0  # to load torch, open CUDA and capture a graph
CRITIC_STEP_SECONDS = 60e-6  # on a core, at a width and a batch size of 64
TORCH_SLOWDOWN = 3  # on a core, against the fused back end
PAIR_SECONDS = 0.1e-6  # of exact transport, for each pair of points
HANDOVER_SECONDS = 0.5e-3  # of a core, to send one problem to a GPU and read its answer


class Workload(NamedTuple):
    """Seconds of one core: for training, for distances, and for handing the problems to a GPU."""

    training: float
    distances: float
    handover: float


def workload(estimator: Estimator, shape: Shape, problems: int, exact_distances: int) -> Workload | None:
    """Of that many problems and distances of this shape. None for users' code, whose costs are unknown."""
    solver = getattr(estimator, "solver", None)
    if not isinstance(solver, Wgan):
        return None
    steps = min(solver.steps, LEAST_ROUNDS * ROUND) if solver.tolerance else solver.steps
    step = CRITIC_STEP_SECONDS * solver.critic_steps * (solver.width / 64) ** 2 * solver.batch_size / 64
    if solver.backend == "torch":
        step *= TORCH_SLOWDOWN
    needs_transport = shape.dimension > 1 and has_distance(shape)
    distance = PAIR_SECONDS * shape.treated_size * shape.donor_size if needs_transport else 0.0
    return Workload(problems * steps * step, exact_distances * distance, problems * HANDOVER_SECONDS)


def total(workloads: Iterable[Workload | None]) -> Workload | None:
    """None if there are none, or if any is unknown."""
    parts = list(workloads)
    known = [part for part in parts if part is not None]
    if not known or len(known) < len(parts):
        return None
    return Workload(*map(sum, zip(*known, strict=True)))


def gpus_pay(work: Workload | None, cores: int, gpus: int) -> bool:
    """With GPUs, they train while the cores do the rest. A user's own solver is taken at its word."""
    if not gpus:
        return False
    if work is None or not cores:
        return True
    on_cores = (work.training + work.distances) / cores
    with_gpus = max(work.training / (gpus * CORES_PER_GPU), (work.distances + work.handover) / cores)
    return START_SECONDS + with_gpus < on_cores
