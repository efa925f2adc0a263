"""From observed cells to a model: choose a fit by hidden cells, then finish it on all of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.blas import serial_blas
from .._kernels.blocks import Blocks, RawBlock
from .._lowrank.units import MIN_RESIDUAL
from .bayes.pattern import SideFeatures
from .columns import column_model
from .data.hidden import MAX_HIDDEN
from .data.scaling import choose_scaling
from .finish import Finished, finish
from .fit import Fit, Stop
from .held_out import HeldOut
from .loop import matrix_completion, offsets, resumed
from .problem import Check, Problem, Progress
from .selection import NO_LIMIT, OVERCONFIDENT, PLAIN_VARIANCE, checked, chosen, is_weak
from .settings import Settings
from .steps.aggregate import aggregate
from .weak_links import from_cores


class Outcome(NamedTuple):
    """How the last fit went."""

    stop: Stop | None
    residual: float
    n_sweeps: int
    history: list[dict[str, Any]]
    held_out: HeldOut | None
    spike_share: float  # of the hidden cells, if they are many and not in the data's nature


class Solution(NamedTuple):
    finished: Finished
    outcome: Outcome


def solve(
    raw: Blocks[RawBlock],
    settings: Settings,
    on_sweep: Callable[[float], None] | None = None,
    on_growth: Callable[[int], None] | None = None,
    side: SideFeatures | None = None,
) -> Solution:
    """Fit a model to the observed cells. `Progress` says what the two functions are told."""
    with serial_blas():
        scaling, solutions = choose_scaling(raw, settings), []
        for number in range(settings.n_trials):
            rng = np.random.default_rng([settings.seed, number])
            progress = Progress(settings.max_iter, on_sweep, on_growth)
            own, fit, errors, spikes = _fit(checked(raw, scaling, rng, progress, side), settings)
            outcome = Outcome(fit.stop, fit.residual, fit.n_sweeps, [*fit.history], errors, spikes)
            final = column_model(own, fit, rng)
            del fit
            solutions.append(Solution(finish(raw, settings, final), outcome))
        if len(solutions) == 1:
            return solutions[0]
        candidates = [found.model.factorization(found.rows) for found, _ in solutions]
        return solutions[aggregate(candidates, [outcome.residual for _, outcome in solutions])]


def _fit(problem: Problem, settings: Settings) -> tuple[Settings, Fit, HeldOut | None, float]:
    """The last fit, on all cells. It goes on from the chosen one, from offsets or from cores."""
    check, scaling = problem.check, problem.scaling
    if check is None:
        variance = PLAIN_VARIANCE * scaling.reach**2 * scaling.is_mostly_one_value
        settings = replace(settings, plain_variance=variance)
        return settings, _to_the_end(problem, settings, offsets(problem, settings), None), None, 0.0

    settings, fit = chosen(problem, settings, check)
    errors, is_exact = fit.errors, fit.stop is Stop.EXACT
    noise, is_starved = fit.noise * (not is_exact), fit.is_starved and not is_exact
    is_skewed = scaling.is_mostly_one_value or settings.plain_variance == NO_LIMIT
    # Far errors may also be those of rows that their cells leave open.
    is_open = is_starved or (scaling.may_hold_sums and fit.residual_dof_share < 1 / 2)
    spikes = 0.0 if is_open or is_skewed or scaling.standardised else check.far_share(fit)
    max_iter = fit.n_sweeps + problem.progress.sweeps_left
    has_floor = settings.has_floor and not is_starved
    settings = replace(settings, max_iter=max_iter, has_floor=has_floor)
    problem, fit = problem.whole(fit)
    if fit.stop is not Stop.STRUCTURED:
        if settings.has_floor:  # nothing would check further directions
            problem, settings = replace(problem, structure=None), replace(settings, rank=0)
        may_restart = not settings.has_floor and 2 * fit.n_sweeps < settings.max_iter
        if may_restart and (is_starved or _is_astray(fit, check)):
            fit = offsets(problem, settings, fit.history)
        else:
            fit = resumed(problem, settings, fit)
    if is_exact and fit.residual <= settings.tol and np.abs(errors).max() < MIN_RESIDUAL:
        fit = replace(fit, stop=Stop.EXACT)  # the hidden cells have nothing to add
    else:
        fit = _to_the_end(problem, settings, fit, check)
    # With a factor for every other column, the noise says little of how well gaps are filled.
    is_narrow = 2 * fit.rank >= len(scaling.counts) and fit.stop is not Stop.EXACT
    if fit.links or ((is_starved or fit.noise < noise / 2) and not is_narrow):  # another fit by now
        return settings, fit, HeldOut.of(check, None, scaling), spikes * (not fit.links)
    return settings, fit, HeldOut.of(check, errors, scaling), spikes


def _to_the_end(problem: Problem, settings: Settings, fit: Fit, check: Check | None) -> Fit:
    if fit.stop is not Stop.STRUCTURED:
        fit = matrix_completion(problem, settings, fit)
    return from_cores(problem, settings, fit, check) if fit.stop is Stop.STRUCTURED else fit


def _is_astray(fit: Fit, check: Check) -> bool:
    """A fit may have gone wrong for want of a tenth of its cells, and would stay there."""
    if fit.stop is Stop.EXACT or fit.scaling.may_hold_sums or len(fit.errors) >= MAX_HIDDEN:
        return False
    return is_weak(fit, check) or fit.error > OVERCONFIDENT * fit.noise
