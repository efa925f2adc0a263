"""From observed cells to a model: choose a fit by hidden cells, then finish it on all of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.blas import serial_blas
from .._kernels.blocks import Blocks, RawBlock
from .._lowrank.model import Model, Rows
from .bayes.side import SideFeatures
from .control.convergence import Stop
from .control.set_aside import alpha_for
from .data.hidden import MAX_HIDDEN
from .data.scaling import choose_scaling
from .finish import finish
from .held_out import HeldOut
from .history import OnGrowth, OnSweep, Watchers
from .loop import matrix_completion
from .selection import OVERCONFIDENT, checked_trial
from .settings import Settings
from .steps.aggregate import aggregate
from .trial import Trial


@dataclass(frozen=True)
class Solution:
    model: Model
    rows: Rows
    row_support: np.ndarray
    undetermined_share: float  # of all cells, about
    overrun: float  # the share of garbage rows or columns, if it is beyond `alpha`
    stop: Stop
    residual: float
    n_sweeps: int
    history: list[dict[str, Any]]
    held_out: HeldOut | None
    is_refit: bool = False  # whether the garbage was kept out, beyond `alpha`


def solve(
    raw: Blocks[RawBlock],
    settings: Settings,
    on_sweep: OnSweep = None,
    on_growth: OnGrowth = None,
    side: SideFeatures | None = None,
) -> Solution:
    """Fit a model to the observed cells. `Watchers` says what the two functions are told."""
    with serial_blas():
        scaling = choose_scaling(raw, settings)

        def fit(number: int, of_trial: Settings) -> Solution:
            rng = np.random.default_rng([settings.seed, number])
            watchers = Watchers(on_sweep, on_growth)
            trial, check = checked_trial(raw, scaling, of_trial, rng, watchers, side)
            errors = _with_all_cells(trial)
            held_out = HeldOut.of(check, errors, scaling) if check else None
            conclusion, history = trial.conclude(), trial.history
            outcome = trial.rounds.stop, trial.sweep.residual, history.n_sweeps, history.entries
            of_model = replace(trial.settings, alpha=settings.alpha, partial=settings.partial)
            del trial  # its blocks make room for the rows' covariances
            return Solution(*finish(raw, conclusion, scaling, of_model), *outcome, held_out)

        solutions = [fit(0, of_trial := settings)]
        if (overrun := solutions[0].overrun) and settings.alpha:  # such anchors spoil every line
            roomy = replace(settings, alpha=alpha_for(overrun), partial=True)
            solutions, of_trial = [fit(0, roomy)], roomy
            overrun *= solutions[0].model.weighted  # a plain fit did better, so it was no garbage
        solutions += [fit(number, of_trial) for number in range(1, settings.n_trials)]
        return replace(_agreed(solutions), overrun=overrun, is_refit=of_trial != settings)


def _with_all_cells(trial: Trial) -> np.ndarray | None:
    """Finish the fit. Return the errors that it had on the hidden cells, if they describe it."""
    if (check := trial.watch.check) is None or trial.rounds.stop is Stop.DIVERGED:
        return None
    errors, noise = trial.hidden_errors(), trial.state.noise
    was_exact = trial.rounds.stop is Stop.EXACT
    # A fit may have gone astray for want of a tenth of its cells, and would stay there.
    is_astray = not was_exact and (
        trial.is_weak(check) or trial.watch.error > OVERCONFIDENT * noise
    )
    starts_again = is_astray and len(errors) < MAX_HIDDEN and not trial.watch.has_floor
    trial.take_back()
    if starts_again:
        trial.start_again()
    matrix_completion(trial)
    were_needed = trial.state.has_seams or (trial.state.noise < noise / 2 and not was_exact)
    return None if were_needed else errors


def _agreed(solutions: list[Solution]) -> Solution:
    if len(solutions) == 1:
        return solutions[0]
    candidates = [s.model.factorization(s.rows) for s in solutions]
    return solutions[aggregate(candidates, [s.residual for s in solutions])]
