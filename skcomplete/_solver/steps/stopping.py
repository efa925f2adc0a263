"""When the sweeps of one Fix stop, and why."""

import numpy as np

from ..._lowrank.units import MIN_RESIDUAL
from ..fit import Fit, Stop
from ..problem import Problem
from ..settings import Settings
from .light import suits
from .rank import BURN_IN, MIN_TOL, SLOW

# New directions take so many sweeps to find their size.
MIN_SWEEPS = 3
# A fit is stationary if progress is slow and the cells moved, in mean square, by less than this
# share of the noise. It has stalled after so many sweeps that together made slow progress.
STATIONARY, PATIENCE = 3e-5, 30
# While cells are hidden, progress is judged by them, and this share and a burn-in suffice.
# A plain fit keeps to that afterwards, so as not to overfit beyond the point that was checked.
# Light sweeps keep to the share, since their cells are many and few were hidden.
ROUGHLY_STATIONARY = 1e-3
# Full sweeps that follow light ones end at this share, which takes about two.
POLISHED = 1.5e-4


class Stopping:
    def __init__(self, problem: Problem, settings: Settings, start: Fit) -> None:
        self.problem, self.settings = problem, settings
        self.has_grown = start.search.age == 0 and not start.search.is_filled
        self.was_fast = not start.is_slow
        self.levels: list[float] = []

    def reason(self, before: Fit, fit: Fit, move: float, ends_steps: bool) -> Stop | None:
        """Judge a sweep, which changed the cells by ``move`` in mean square.

        The step that ends Gauss-Newton may have neglected the priors, or the lines of low weight.
        """
        check, tol = self.problem.check, max(self.settings.tol, MIN_TOL)
        is_rough, is_old = check or self.settings.plain_variance, fit.search.age >= MIN_SWEEPS
        self.levels.append(fit.error if is_rough else fit.noise)
        share, patience = (ROUGHLY_STATIONARY, BURN_IN) if is_rough else (STATIONARY, PATIENCE)
        if suits(fit):
            share = ROUGHLY_STATIONARY if fit.is_light else max(share, POLISHED)
        if _has_structure(self.problem, fit):
            return Stop.STRUCTURED
        if fit.residual <= tol and not _has_laggards(before, fit, ends_steps):
            return Stop.EXACT
        is_still = fit.noise < tol**2 or move < share * fit.noise
        if is_old and fit.is_slow and is_still and not ends_steps:
            return Stop.STATIONARY
        if min(self.levels[-patience:]) > (1 - SLOW) * min(self.levels[:-patience], default=np.inf):
            return Stop.STALLED
        if fit.n_sweeps + 1 >= self.settings.max_iter:
            return Stop.MAX_ITER
        # After growth Descent looks as soon as any lines lag, and again once all are slow.
        lags = self.has_grown and fit.misfit > (1 - SLOW) * before.misfit
        hands_back = is_old and (lags or (self.was_fast and fit.is_slow))
        return Stop.SLOW if hands_back or (check and fit.is_starved) else None


def _has_laggards(before: Fit, fit: Fit, all_lag: bool) -> bool:
    """Whether any line that its weight excuses is still on its way to an exact fit."""
    pairs = ((a.energies, b.energies) for a, b in zip(before.sides, fit.sides, strict=True))
    return any(np.any((new > MIN_RESIDUAL**2) & (all_lag | (new < old / 2))) for old, new in pairs)


def _has_structure(problem: Problem, fit: Fit) -> bool:
    """Weak links part the factors, so they matter only if the factors do."""
    test, check = problem.structure, problem.check
    if not test or problem.progress.sweeps_left <= 1:
        return False
    return test.matters(fit.noise, fit.energies.sum()) and not (check and check.gains_little(fit))
