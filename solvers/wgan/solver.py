"""The `wgan` and `wgan-paper` solvers. Back ends are imported only when they are used."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ..distances.reported import current_reporting, reported_distance, reported_objective
from ..distances.sliced import MANY_OUTCOMES, sliced_wasserstein
from ..distances.transport import objective
from ..problem import Problem, Shape, Solution
from ..sample import Floats, Sample, mixture
from ..solver import Device, Solver
from ..watching import report_alive, report_start
from .blocks import block_size
from .convergence import LEAST_ROUNDS, ROUND, Convergence, round_lengths
from .critic import anchored_critic, random_critic
from .data import raw, standardised
from .hyperparameters import Hyperparameters
from .orders import Recipe, train_with_torch
from .training import Training

if TYPE_CHECKING:
    from .fused.trainer import FusedTrainer
    from .piecewise.trainer import PiecewiseTrainer

TOLERANCE = 0.002


class Wgan(Solver):
    r"""Finds the weights with a Wasserstein GAN: a critic network against mirror descent.

    For the treated unit's distribution $P$ and the donors' $P_j$, the weights $w$ on the simplex solve

    $$\min_w \max_f \; E_P f - \sum_j w_j E_{P_j} f + \eta \sum_j w_j \log w_j,$$

    where the critic $f$ is held to a slope of at most one, so that the first two terms estimate $W_1$. The
    method is that of Liu (2026), *Recovering Counterfactual Distributions via Wasserstein GANs*.

    It takes samples of shape (n, d) for any n and d, and gives a weight for each of the J donors. With many
    outcomes it estimates the weights better than `exact`. With one, `exact` is faster and certified.

    Args:
        eta: The pull towards equal weights, in the outcomes' units.
        steps: The most weight steps.
        critic_steps: The critic's steps for each weight step.
        width: The units in each of the critic's two hidden layers.
        batch_size: The observations drawn from each sample in a step. The piecewise back end uses all.
        weight_step: The size of the first weight steps, relative to the spread of the donors' scores.
        learning_rate: The size of the critic's Adam steps.
        penalty: The coefficient of the penalty on slopes above one.
        tolerance: Training stops once the weights' drift and regret are at most this share of the data's
            scale. Zero runs every step.
        backend: "piecewise" (one outcome, on a CPU), "fused" (on a CPU), "torch" (on a GPU or a CPU), or
            "auto" for the first of these that suits the data and the device.
    """

    name = "wgan"
    as_printed: ClassVar[bool] = False

    eta: float = Field(0.01, ge=0, le=1e100)
    steps: int = Field(2000, ge=1, le=1_000_000)
    critic_steps: int = Field(5, ge=1, le=100)
    width: int = Field(64, ge=1, le=1024)
    batch_size: int = Field(64, ge=1, le=16_384)
    weight_step: float = Field(0.1, gt=0, le=100)
    learning_rate: float = Field(1e-3, gt=0, le=1)
    penalty: float = Field(10.0, gt=0, le=1e6)
    tolerance: float = Field(TOLERANCE, ge=0, le=1)
    backend: Literal["auto", "torch", "piecewise", "fused"] = "auto"

    def check(self, shape: Shape) -> None:
        if self.backend == "piecewise" and shape.dimension > 1:
            raise InputError(
                f"the piecewise back end of {self.name} takes one outcome, not {shape.dimension}; "
                "use `backend='auto'`"
            )

    def runs_on(self, shape: Shape, device: Device) -> Device:
        return device if self._backend(shape, device) == "torch" else "cpu"

    def prefers_gpu(self, shape: Shape) -> bool:
        """For one outcome, a GPU would do the work of only a few cores with the piecewise back end."""
        return self.backend == "torch" or (self.backend == "auto" and shape.dimension > 1)

    def batch_capacity(self, shape: Shape, device: Device) -> int:
        if self._backend(shape, device) != "torch":
            return 1
        return block_size(shape, self._hyperparameters, device)

    def warm_up(self, shape: Shape, device: Device) -> None:
        samples = np.arange(6.0 * shape.dimension).reshape(3, 2, shape.dimension)
        self.model_copy(update={"steps": 1}).solve([Problem(samples[1], samples[::2])], device=device)
        if shape.dimension >= MANY_OUTCOMES:
            sliced_wasserstein(Sample(samples[0]), Sample(samples[1]))

    @property
    def _hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(**{name: getattr(self, name) for name in Hyperparameters._fields})

    def _backend(self, shape: Shape, device: Device) -> str:
        if self.backend != "auto":
            return self.backend
        if device == "cuda":
            return "torch"
        return "piecewise" if shape.dimension == 1 else "fused"

    def _solve(self, problems: Sequence[Problem], seeds: Sequence[int], device: Device) -> list[Solution]:
        solutions: dict[int, Solution] = {}
        groups = defaultdict(list)
        for index, problem in enumerate(problems):
            shape = problem.shape
            if _donors_are_equal(problem):
                weights = np.full(shape.donors, 1 / shape.donors)
                value = reported_objective(problem, weights, self.eta)
                losses = np.array([value] if np.isfinite(value) else [])
                solutions[index] = Solution(weights, value, losses=losses)
            else:
                groups[shape.dimension, shape.donors, self.batch_capacity(shape, device)].append(index)
        # Overflow spoils only the problem that it happens in, which is then reported as failed.
        with np.errstate(all="ignore"):
            for members in groups.values():
                trainings = (self._prepare(problems[index], seeds[index]) for index in members)
                trained = self._trained(trainings, problems[members[0]].shape, device)
                for index, training in zip(members, trained, strict=True):
                    solutions[index] = self._solution(problems[index], training)
        return [solutions[index] for index in range(len(problems))]

    def _prepare(self, problem: Problem, seed: int) -> Training:
        rng = np.random.default_rng(seed)
        if self.as_printed:
            data = raw(problem, self.eta)
            critic = random_critic(self.width, problem.treated.dimension, rng)
        else:
            data = standardised(problem, self.eta)
            critic = anchored_critic(self.width, data, rng)
        convergence = Convergence(data.eta, data.radius, self.tolerance)
        return Training(data, critic, int(rng.integers(2**63)), convergence)

    def recipe(self, shape: Shape, device: Device) -> Recipe:
        """What the torch back end needs to know of such problems."""
        capacity = self.batch_capacity(shape, device)
        return Recipe(self._hyperparameters, self.steps, shape.dimension, shape.donors, capacity)

    def _trained(self, trainings: Iterator[Training], shape: Shape, device: Device) -> Iterator[Training]:
        backend = self._backend(shape, device)
        report_start("training the critic")
        if backend == "torch":
            yield from train_with_torch(trainings, self.recipe(shape, device), device)
            return
        for training in trainings:
            trainer = _compiled_trainer(backend)(training, self._hyperparameters)
            for length in round_lengths(self.steps):
                report_alive()
                if not training.convergence.record(trainer.train_round(length)):
                    break
            yield training

    def _solution(self, problem: Problem, training: Training) -> Solution:
        data, convergence = training.data, training.convergence
        losses = data.scale * convergence.thinned_losses() + data.excess
        if convergence.diverged:
            weights = np.full(len(problem.donors), 1 / len(problem.donors))
            message = "training overflowed; look for extreme outcomes, or lower `learning_rate`"
            value = reported_objective(problem, weights, self.eta)
            return Solution(weights, value, "failed", losses[np.isfinite(losses)], message)
        weights = convergence.latest if self.as_printed else convergence.average()
        weights = (weights / weights.sum())[data.places]
        value = reported_objective(problem, weights, self.eta)
        message = self._why_unconverged(problem, training, weights, value)
        return Solution(weights, value, "unconverged" if message else "ok", losses, message)

    def _why_unconverged(self, problem: Problem, training: Training, weights: Floats, value: float) -> str:
        """Empty if the fit counts as settled."""
        residual, tolerance = training.convergence.residual(), self.tolerance or TOLERANCE
        if np.isinf(residual):
            return f"it takes {LEAST_ROUNDS * ROUND} steps to tell whether the weights settle; raise `steps`"
        if not residual <= tolerance:
            return (
                f"the weights have not settled after {self.steps} steps: drift or regret is {residual:.2g}, "
                f"above {tolerance:.2g}; raise `steps`"
            )
        slack = tolerance * training.data.radius * training.data.scale
        if _equal_weights_beat(problem, self.eta, weights, value, slack):
            other = "exact" if problem.treated.dimension == 1 else "sliced"
            return f"equal weights fit better than the critic's; use the solver {other}, or other settings"
        return ""


class WganPaper(Wgan):
    """The algorithm as printed: raw data, a two-sided penalty, a constant step and the last iterate.

    It reproduces the paper's tables, but in one dimension its weights do not minimise the objective. The
    paper gives no weight step; this one is chosen to match its tables. The source is Liu (2026), and the
    settings not listed here are those of `Wgan`.

    Args:
        steps: The number of weight steps.
        weight_step: The constant step of mirror descent.
        tolerance: Zero, so that every step runs.
    """

    name = "wgan-paper"
    as_printed = True

    steps: int = Field(1000, ge=1, le=1_000_000)
    weight_step: float = Field(4e-4, gt=0, le=100)
    tolerance: float = Field(0.0, ge=0, le=1)


def _compiled_trainer(backend: str) -> "type[PiecewiseTrainer | FusedTrainer]":
    if backend == "piecewise":
        from .piecewise.trainer import PiecewiseTrainer

        return PiecewiseTrainer
    from .fused.trainer import FusedTrainer

    return FusedTrainer


def _equal_weights_beat(problem: Problem, eta: float, weights: Floats, value: float, slack: float) -> bool:
    """Whether they fit better than `weights`, whose reported objective is `value`, by more than `slack`."""
    equal, dimension = np.full(len(weights), 1 / len(weights)), problem.treated.dimension
    if dimension == 1 and np.isnan(value):  # on a line the check is cheap, whatever is reported
        value = objective(problem, weights, eta)
    if np.isnan(value):  # the samples are too large for a check, or a study wants no distances
        return False
    # With many outcomes the exact objective is mostly noise, and can favour equal weights over the true ones.
    if dimension >= MANY_OUTCOMES or (dimension > 1 and current_reporting().distances == "sliced"):
        ours, theirs = (
            reported_distance(mixture(each, problem.donors), problem.treated, distances="sliced")
            for each in (weights, equal)
        )
        return theirs < ours - slack
    # The means bound W1 from below, which often settles it.
    treated, *donors = (
        (unit.points.T * unit.mass).sum(axis=1) for unit in (problem.treated, *problem.donors)
    )
    if np.linalg.norm(np.mean(donors, axis=0) - treated) - eta * np.log(len(weights)) >= value - slack:
        return False
    of_equal = objective if dimension == 1 else reported_objective
    return of_equal(problem, equal, eta) < value - slack


def _donors_are_equal(problem: Problem) -> bool:
    """Then W1 is the same for all weights, and equal ones are best."""
    first = problem.donors[0]
    return all(
        np.array_equal(donor.points, first.points) and np.array_equal(donor.mass, first.mass)
        for donor in problem.donors[1:]
    )
