"""How many actors of each kind a pool should have. No Ray."""

import math
from typing import NamedTuple

from .options import Options

MOST_PENDING = 256  # actors beyond a cluster's room, unless the user names a number
FEEDERS_PER_GPU = 4  # with `workers` GPUs, so many cores each may prepare and finish their problems


class Hardware(NamedTuple):
    """What a cluster offers. `useless_gpus` are among its `gpus`, but torch cannot compute on them."""

    cores: int
    gpus: int
    useless_gpus: int = 0


class Demand(NamedTuple):
    """The most actors that each lane's work could keep busy, and those that hold a useless GPU."""

    cpu: int
    cuda: int
    holders: int = 0
    offloaded: int = 0


class Staff(NamedTuple):
    """Actors that each reserve a core, or a share of a GPU. If `shared`, those do the cores' work too."""

    on_cores: int
    on_gpus: int
    shared: bool = False


def staff(demand: Demand, hardware: Hardware, options: Options, *, may_grow: bool = False) -> Staff:
    """Actors that no node has room for stay pending, which is what makes an autoscaler add nodes."""

    def most_for(room: int) -> int:
        """A cluster that may grow is asked to double, and again once it has, while there is work."""
        if options.workers:
            return options.workers
        pending = min(room, MOST_PENDING) if may_grow else 0
        return max(room + pending, 1)

    per_gpu = math.floor(1 / options.gpus_per_actor + 1e-9)
    room = (hardware.gpus - hardware.useless_gpus) * per_gpu
    computing = min(demand.cuda + demand.offloaded, most_for(room))
    # An actor stays on each useless GPU, so that Ray places the next one elsewhere.
    on_gpus = computing + demand.holders if computing else 0
    # An actor that does whole tasks on its GPU needs a core. One that only trains mostly sleeps.
    cores = hardware.cores - min(demand.cuda, computing, room)
    if cores <= 0 and (computing or hardware.gpus or options.device == "cuda"):
        most = most_for(hardware.gpus * per_gpu)
        return Staff(0, max(on_gpus, min(demand.cuda + demand.offloaded + demand.cpu, most)), shared=True)
    most = most_for(cores)
    if demand.offloaded:
        most *= FEEDERS_PER_GPU
    return Staff(min(demand.cpu + demand.offloaded, most, cores if computing else most), on_gpus)
