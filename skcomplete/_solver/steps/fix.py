"""Fix (Algorithm 10): regress all lines, weigh them and their cells anew, and do so again."""

from dataclasses import replace

import numpy as np

from ..._kernels.blocks import BLOCK_CELLS
from ..._lowrank.units import MIN_RESIDUAL
from ..axes import on_principal_axes
from ..fit import Fit, Stop
from ..problem import Problem
from ..settings import Settings
from ..structured.newton import Newton
from .complete import complete
from .extrapolate import Extrapolation, change_in_cells
from .gauss_newton import gauss_newton, suits
from .rank import SLOW, prune
from .stopping import PATIENCE, Stopping
from .weigh import weigh


def fix(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    """Sweep until there is a reason to stop.

    Between sweeps the columns are extrapolated. Across weak links, and where a nearly exact fit is
    slow, they take a step with the rows eliminated instead.
    """
    stopping, extrapolation, newton = Stopping(problem, settings, fit), Extrapolation(), Newton()
    takes_steps, has_failed, best, gain = suits(fit, fit.search.age == 0), False, None, 0.0
    try:
        while True:
            swept, took_step = _sweep(problem, settings, fit, takes_steps)
            change, (pruned, is_stable) = change_in_cells(fit, swept), prune(settings, swept)
            move = max(float(np.vdot(change, change)), gain) if is_stable else np.inf
            # Steps go on until one fails. They also take over from dear sweeps that are quick.
            has_failed |= takes_steps and not took_step
            may_step = took_step or (swept.is_large and 2 * swept.noise < fit.noise)
            may_step &= swept.residual > settings.tol and not has_failed
            takes_steps = may_step and suits(pruned, not swept.is_slow)
            if swept.residual < MIN_RESIDUAL <= fit.residual:  # lets the offsets' prior vanish
                pruned = on_principal_axes(pruned)
            stop = stopping.reason(fit, pruned, move, took_step and not takes_steps)
            fit = problem.record(pruned, stop)
            if stop:
                return fit
            best = fit if best is None or fit.residual < best.residual else best
            if fit.links or (fit.point_estimates and len(stopping.levels) >= PATIENCE):
                (fit, gain), extrapolation = newton.next_start(fit), Extrapolation()
            elif takes_steps or pruned is not swept:
                extrapolation = Extrapolation()
            else:
                fit = extrapolation.next_start(fit, change)
    except np.linalg.LinAlgError:
        return problem.record(replace(best or fit, history=fit.history), Stop.DIVERGED)


def _sweep(problem: Problem, settings: Settings, fit: Fit, tries_step: bool) -> tuple[Fit, bool]:
    """Or a step of Gauss-Newton, if that lowers the residual. Tells whether it was one."""
    swept = gauss_newton(fit, settings.tol) if tries_step else None
    swept = swept and weigh(problem, settings, swept)
    took_step = swept is not None and swept.residual < fit.residual
    if swept is None or not took_step:
        # The last sweeps are full ones, which are a little more accurate, unless that takes long.
        is_last = problem.check is None and fit.blocks.size < BLOCK_CELLS
        swept = weigh(problem, settings, complete(fit.with_precision(), is_last))
    if not np.isfinite(swept.noise):
        raise np.linalg.LinAlgError("A sweep gave values that are not finite.")
    search = fit.search._replace(age=fit.search.age + 1)
    return replace(swept, search=search, is_slow=swept.noise > (1 - SLOW) * fit.noise), took_step
