"""The speed of `wgan` on one core. Run as `python -m benchmarks.wgan`.

It is timed beside a plain PyTorch loop and its own matrix products. All have the same
critic, five critic steps for each weight step, and the same batch. Times for `wgan` include the weight
steps. Those of a whole solve also include its set-up and the true objective, which the loop leaves out.
"""

import statistics
import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from wdsc.experiments.designs.registry import make_design
from wdsc.solvers import Problem, make_solver

from .mixtures import mixtures, normals, problems
from .plain_loop import plain_loop

CRITIC_STEPS = 5
ROUNDS = 3
OUTCOMES = (2, 10)

Timer = Callable[[], float]  # does some work, and gives the seconds for each critic step in it
Times = dict[str, list[float]]


def main() -> None:
    torch.set_num_threads(1)
    print("| Work | Time a critic step | Against | Its time | Ratio |\n|---|---|---|---|---|")
    with threadpool_limits(1):
        _one_outcome()
        cpu_seconds = [_several_outcomes(outcomes) for outcomes in OUTCOMES]
    print(f"\nProcessor time for each problem: medians of {ROUNDS} alternating rounds, after a warm-up.\n")
    _gpu(cpu_seconds[0])


def _one_outcome() -> None:
    small, sizes = problems("separated", 4), (3_000, 30_000)
    times = _alternate(
        {
            "plain loop, full batch": _plain(small[0], None),
            "N = 300": _wgan(small, 1000),
            **{f"N = {n:,}": _wgan(problems("separated", 4, n=n), 1000) for n in sizes},
            "all 2,000 steps": _wgan(small, 2000),
            "stopping early (time / all steps)": _wgan(small, 2000, tolerance=0.002),
        }
    )
    _row(times, "1 outcome", "N = 300", "plain loop, full batch")
    for n in sizes:
        _row(times, "1 outcome", f"N = {n:,}", "N = 300")
    _row(times, "1 outcome", "stopping early (time / all steps)", "all 2,000 steps")


def _several_outcomes(outcomes: int) -> float:
    """400 steps are the fewest in which a fit can settle, so a whole solve shows the set-up at its worst."""
    batch, _ = mixtures(normals(4, 1, outcomes), 8)
    times = _alternate(
        {
            "8 problems": _training(batch),
            "three matrix products": _products(),
            "1 problem": _training(batch[:1]),
            "8 whole solves": _wgan(batch, 400),
            "plain loop, mini-batch 64": _plain(batch[0], 64),
        },
        warm_up=[_wgan(batch[:1], 1), _plain(batch[0], 64)],
    )
    work = f"{outcomes} outcomes"
    _row(times, work, "8 whole solves", "8 problems")
    _row(times, work, "8 problems", "three matrix products")
    _row(times, work, "1 problem", "plain loop, mini-batch 64")
    return statistics.median(times["8 problems"])


def _wgan(batch: Sequence[Problem], steps: int, tolerance: float = 0) -> Timer:
    solver = make_solver("wgan", steps=steps, critic_steps=CRITIC_STEPS, tolerance=tolerance)
    return _timer(lambda: solver.solve(batch, seeds=range(len(batch))), len(batch) * steps * CRITIC_STEPS)


def _training(batch: Sequence[Problem], steps: int = 375) -> Timer:
    """A solve less one of a single step. Neither can settle, so both have the same costs beside training."""
    long, short = _wgan(batch, steps), _wgan(batch, 1)
    return lambda: (long() * steps - short()) / (steps - 1)


def _plain(problem: Problem, batch_size: int | None) -> Timer:
    return _timer(lambda: plain_loop(problem, 40, batch_size, CRITIC_STEPS), 40 * CRITIC_STEPS)


def _products(repeats: int = 5000) -> Timer:
    """What no critic step can do without: three products of 192 x 64 x 64, here by NumPy's BLAS."""
    (inputs, outputs), (hidden, gradient) = np.ones((2, 192, 64), "f4"), np.ones((2, 64, 64), "f4")

    def multiply() -> None:
        for _ in range(repeats):
            np.matmul(inputs, hidden, out=outputs)
            np.matmul(inputs, hidden.T, out=outputs)
            np.matmul(inputs.T, outputs, out=gradient)

    return _timer(multiply, repeats)


def _timer(work: Callable[[], object], steps: int) -> Timer:
    def seconds() -> float:
        start = time.process_time()
        work()
        return (time.process_time() - start) / steps

    return seconds


def _alternate(timers: dict[str, Timer], warm_up: Sequence[Timer] = ()) -> Times:
    """Taking turns spreads a noisy machine over all the work. By default, a whole round warms up."""
    for timer in warm_up or timers.values():
        timer()
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    return {name: [each[name] for each in rounds] for name in timers}


def _row(times: Times, work: str, ours: str, theirs: str) -> None:
    ratio = statistics.median(b / a for a, b in zip(times[ours], times[theirs], strict=True))
    verdict = f"{ratio:.1f}x faster" if ratio > 1 else f"{1 / ratio:.2f}x the time"
    our_time, their_time = (f"{1e6 * statistics.median(times[name]):,.1f} us" for name in (ours, theirs))
    print(f"| {work}, {ours} | {our_time} | {theirs} | {their_time} | {verdict} |", flush=True)


def _gpu(cpu_seconds: float) -> None:
    if not torch.cuda.is_available():
        print("There is no CUDA GPU here, so the GPU benchmark did not run.")
        return
    solver = make_solver("wgan", tolerance=0)
    shape = make_design("bivariate").shape
    batch = problems("bivariate", solver.batch_capacity(shape, "cuda"))
    solver.warm_up(shape, "cuda")

    def seconds(steps: int) -> float:
        start = time.perf_counter()
        make_solver("wgan", tolerance=0, steps=steps).solve(batch, device="cuda")
        return time.perf_counter() - start

    # The difference leaves out the set-up and the objectives, which are work for the CPU.
    short, long = seconds(500), seconds(3500)
    step = (long - short) / (3000 * CRITIC_STEPS * len(batch))
    print(
        f"{torch.cuda.get_device_name()}, 2-D, {len(batch)} problems: {1e6 * step:.2f} us a critic step, "
        f"{cpu_seconds / step:.0f}x one core. A whole solve of 500 steps takes {short:.1f} s."
    )


if __name__ == "__main__":
    main()
