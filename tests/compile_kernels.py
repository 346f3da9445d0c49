"""Fills Numba's cache before the tests, on every core, so that no test waits for a compiler."""

import contextlib
import functools
from concurrent.futures import ProcessPoolExecutor

from wdsc.engine.worker.devices import usable_cores
from wdsc.solvers import InputError, make_solver
from wdsc.solvers.distances.transport import warm_up_distances
from wdsc.solvers.numerics.compile_lock import share_out
from wdsc.solvers.problem import Shape
from wdsc.solvers.registry import SOLVERS

DIMENSIONS = (1, 2)


def warm_up(name, dimension):
    with contextlib.suppress(InputError):  # some solvers take one outcome only
        make_solver(name).warm_up(Shape(dimension, donors=2, treated_size=2, donor_size=4), "cpu")


if __name__ == "__main__":
    steps = [functools.partial(warm_up, name, dimension) for name in SOLVERS for dimension in DIMENSIONS]
    steps += [functools.partial(warm_up_distances, dimension) for dimension in DIMENSIONS]
    cores = min(usable_cores(), len(SOLVERS))
    with ProcessPoolExecutor(cores) as pool:
        list(pool.map(share_out, [steps] * cores))
