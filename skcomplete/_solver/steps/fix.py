"""Fix (Algorithm 10): regress all lines, weigh them and their cells anew, and do so again."""

from dataclasses import replace

import numpy as np

from ..._lowrank.units import MIN_RESIDUAL
from ..fit import NEGLIGIBLE_NOISE, Fit, Stop
from ..problem import Problem
from ..settings import Settings
from ..structured.newton import Newton
from .complete import complete
from .extrapolate import Extrapolation, change_in_cells
from .gauss_newton import gauss_newton, suits
from .rank import MIN_TOL, SLOW, prune
from .weigh import weigh

# New directions take so many sweeps to find their size.
MIN_SWEEPS = 3
# A fit is stationary if progress is slow and the cells moved, in mean square, by less than this
# share of the noise. It has stalled after so many sweeps that together made slow progress.
STATIONARY, PATIENCE = 3e-5, 30
# While cells are hidden, progress is judged by them, and these two suffice: the fit will go on.
# A plain fit keeps to them afterwards, so as not to overfit beyond the point that was checked.
ROUGHLY_STATIONARY, SHORT_PATIENCE = 1e-3, 5


def fix(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    """Sweep until there is a reason to stop.

    After a step of Descent that may not be the last, slow progress is one. That is measured without
    the lines' weights, which would excuse a few lines that lack a direction.
    """
    has_grown, is_unsought = fit.search.age == 0 and not fit.search.is_filled, not fit.is_slow
    is_rough = bool(problem.check or settings.plain_variance)
    stationary, patience = (
        (ROUGHLY_STATIONARY, SHORT_PATIENCE) if is_rough else (STATIONARY, PATIENCE)
    )
    takes_steps = suits(fit) and (fit.search.age == 0 or _is_quiet(fit))
    extrapolation, newton, levels, gain, best = Extrapolation(), Newton(), [], 0.0, None
    while True:
        try:
            swept = gauss_newton(fit, settings.tol) if takes_steps else None
            swept = swept and weigh(problem, settings, swept)
            if not swept or not swept.residual < fit.residual:
                swept, takes_steps = weigh(problem, settings, complete(fit.with_precision())), False
            took_step, is_slow = takes_steps, swept.noise > (1 - SLOW) * fit.noise
            search = fit.search._replace(age=fit.search.age + 1)
            swept, change = (
                replace(swept, search=search, is_slow=is_slow),
                change_in_cells(fit, swept),
            )
            if not np.isfinite(move := max(float(np.vdot(change, change)), gain) + 0 * swept.noise):
                raise np.linalg.LinAlgError("A sweep gave values that are not finite.")
            pruned, is_stable = prune(settings, swept)
            levels.append(swept.error if is_rough else swept.noise)
            is_old, tol = search.age >= MIN_SWEEPS, max(settings.tol, MIN_TOL)
            is_still = swept.noise < tol**2 or (is_stable and move < stationary * swept.noise)
            has_stalled = min(levels[-patience:]) > (1 - SLOW) * min(
                levels[:-patience], default=np.inf
            )
            if takes_steps and (
                swept.residual <= tol or not suits(pruned) or (is_slow and not _is_quiet(pruned))
            ):
                takes_steps = is_still = False
            lags = swept.misfit > (1 - SLOW) * fit.misfit
            hands_back = (has_grown and lags) or (is_unsought and is_slow)
            reasons = {
                Stop.STRUCTURED: _has_structure(problem, pruned),
                Stop.EXACT: swept.residual <= tol and not _has_laggards(fit, swept, took_step),
                Stop.STATIONARY: is_old and is_slow and is_still,
                Stop.STALLED: has_stalled,
                Stop.MAX_ITER: fit.n_sweeps + 1 >= settings.max_iter,
                Stop.SLOW: (is_old and hands_back)
                or (problem.check is not None and swept.is_starved),
            }
            fit = problem.record(pruned, next((s for s, holds in reasons.items() if holds), None))
            if fit.stop:
                return fit
            best = fit if best is None or fit.residual < best.residual else best
            if fit.links or (fit.point_estimates and len(levels) >= PATIENCE):
                fit, gain = newton.next_start(fit)
            elif takes_steps or pruned is not swept:
                extrapolation = Extrapolation()
            else:
                fit = extrapolation.next_start(fit, change)
        except np.linalg.LinAlgError:
            return problem.record(replace(best or fit, history=fit.history), Stop.DIVERGED)


def _is_quiet(fit: Fit) -> bool:
    """Whether the priors, which Gauss-Newton lacks, hardly shrink even the weakest direction."""
    return bool(fit.noise_energy < NEGLIGIBLE_NOISE * fit.energies.min())


def _has_laggards(before: Fit, fit: Fit, took_step: bool) -> bool:
    """Whether any line that its weight excuses is still on its way to an exact fit.

    A step of Gauss-Newton may neglect such a line, so only a sweep can show that none is.
    """
    return any(
        np.any((now.energies > MIN_RESIDUAL**2) & (took_step | (now.energies < then.energies / 2)))
        for then, now in zip(before.sides, fit.sides, strict=True)
    )


def _has_structure(problem: Problem, fit: Fit) -> bool:
    """Weak links part the factors, so they matter only if the factors do."""
    if not problem.structure or fit.rank == 0:
        return False
    if problem.progress.sweeps_left <= 1 or not problem.structure.matters(
        fit.noise, fit.energies.sum()
    ):
        return False
    return not (problem.check and problem.check.gains_little(fit))
