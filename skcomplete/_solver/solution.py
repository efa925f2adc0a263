"""From observed cells to a model: choose a fit by hidden cells, then finish it on all of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.blas import serial_blas
from .._kernels.blocks import Blocks, RawBlock
from .._lowrank.model import Model, Rows
from .._lowrank.units import TINY
from .bayes.pattern import SideFeatures
from .columns import column_model
from .data.hidden import MAX_HIDDEN
from .data.scaling import choose_scaling
from .finish import finish
from .fit import Fit, Stop
from .held_out import HeldOut
from .loop import matrix_completion, offsets, resumed
from .problem import Check, Problem, Progress
from .selection import OVERCONFIDENT, PLAIN_VARIANCE, checked, chosen, is_weak
from .settings import Settings
from .steps.aggregate import aggregate
from .weak_links import from_cores


@dataclass(frozen=True)
class Solution:
    model: Model
    rows: Rows
    row_support: np.ndarray
    undetermined_share: float  # of all cells, about
    overrun: float  # the share of garbage rows or columns, if it is beyond `alpha`
    spike_share: float  # of the hidden cells, if they are many and not in the data's nature
    stop: Stop | None
    residual: float
    n_sweeps: int
    history: list[dict[str, Any]]
    held_out: HeldOut | None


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
            own, fit, held_out, spikes = _fit(checked(raw, scaling, rng, progress, side), settings)
            columns, features = column_model(own, fit, rng), fit.side and fit.side.rows
            outcome = spikes, fit.stop, fit.residual, fit.n_sweeps, list(fit.history), held_out
            del fit  # its blocks make room for the rows' covariances
            solutions.append(Solution(*finish(raw, settings, *columns, features), *outcome))
        if len(solutions) == 1:
            return solutions[0]
        candidates = [s.model.factorization(s.rows) for s in solutions]
        return solutions[aggregate(candidates, [s.residual for s in solutions])]


def _fit(problem: Problem, settings: Settings) -> tuple[Settings, Fit, HeldOut | None, float]:
    """The last fit, on all cells. It goes on from the chosen one, from offsets or from cores."""
    spikes, scaling = 0.0, problem.scaling
    if (check := problem.check) is None:
        if problem.scaling.is_mostly_one_value:
            settings = replace(settings, plain_variance=PLAIN_VARIANCE * problem.scaling.reach**2)
        fit, errors, noise = offsets(problem, settings), None, 0.0
    else:
        settings, fit = chosen(problem, settings, check)
        problem, errors = problem.whole(), fit.errors(check.hidden)
        if not (
            fit.is_starved
            or scaling.standardised
            or scaling.is_mostly_one_value
            or settings.plain_variance == 1 / TINY
        ):
            spikes = check.far_share(fit)
        noise = 0.0 if fit.stop is Stop.EXACT else fit.noise
        settings = replace(settings, max_iter=fit.n_sweeps + problem.progress.sweeps_left)
        if (
            settings.has_floor and fit.stop is not Stop.STRUCTURED
        ):  # nothing would check further directions
            settings = replace(settings, rank=0)
            problem = replace(problem, structure=None)
        if _needed_more_cells(settings, fit, check):
            errors = None if fit.is_starved else errors
            fit = offsets(problem, settings, fit.history)
        elif fit.stop is not Stop.STRUCTURED:
            fit = resumed(problem, settings, fit)
    if fit.stop is not Stop.STRUCTURED:
        fit = matrix_completion(problem, settings, fit)
    if fit.stop is Stop.STRUCTURED:
        fit = from_cores(problem, settings, fit, check)
    if fit.links or fit.noise < noise / 2:  # the errors do not describe this fit
        errors = None
    return (
        settings,
        fit,
        check and HeldOut.of(check, errors, scaling),
        spikes * (not fit.links),
    )


def _needed_more_cells(settings: Settings, fit: Fit, check: Check) -> bool:
    """A fit may have gone astray for want of a tenth of its cells, and would stay there."""
    if settings.has_floor or fit.stop in (Stop.EXACT, Stop.STRUCTURED):
        return False
    is_astray = (
        is_weak(fit, check) or fit.error * fit.residual_dof_share > OVERCONFIDENT * fit.noise
    )
    return fit.is_starved or (is_astray and len(check.baseline_errors) < MAX_HIDDEN)
