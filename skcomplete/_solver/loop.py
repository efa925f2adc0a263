"""MatrixCompletion (Algorithm 12): Descent and Fix in turn, until neither has more to do.

PartialMatrixCompletion (Algorithm 3) is the same loop with a stricter choice of anchors.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._kernels.blocks import LocalBlocks
from .._kernels.cells import Cells
from .bayes.axes import on_principal_axes
from .bayes.side import without_features
from .control.convergence import SLOW, Stop
from .control.held_out import BEYOND_CHANCE, standard_errors
from .control.residuals import Residuals
from .data.scaling import as_it_is, prepare
from .history import History, Watchers
from .structured.core import CoreFit, core_settings
from .structured.joint import is_exact, is_rigid
from .trial import Trial


def matrix_completion(trial: Trial) -> Trial:
    """Run a trial to its end. While cells are hidden, that is when a round fails them.

    The result is the same trial, or a copy from before a step that was undone.
    """
    while trial.sweeps_left > 0 and trial.may_gain():
        residuals = trial.residuals()
        set_aside = trial.set_aside(residuals)  # Sparsify and Representative
        grew = trial.descent(residuals)  # Filter and Power
        if not trial.rounds.is_worth_another(grew, set_aside.is_empty):
            break
        trial.keep_rows(residuals)
        del residuals  # as large as the cells
        error = trial.watch.error
        stop = trial.fix(set_aside, grew)  # Complete, sweep after sweep
        if stop is Stop.STRUCTURED:
            before = trial.copy()
            stop = trial.fix(trial.grow_from_cores(partial(_fit_core, trial)), grew=True)
            if _has_spoilt(trial, before):
                trial, before.rounds.stop = before, Stop.SLOW
                continue
        has_failed = trial.watch.check and trial.watch.error > (1 - SLOW) * error
        if has_failed or stop in (Stop.EXACT, Stop.DIVERGED):
            break
    return trial


def _has_spoilt(grown: Trial, before: Trial) -> bool:
    """Whether growth from cores, with all cells, lost what the fit before it had gained."""
    if (check := before.watch.check) is None or grown.start is None:
        return False
    blocks = before.blocks.map(without_features)
    errors = Residuals.of(blocks, grown.state, grown.settings, grown.rng).hidden_errors()
    losses = check.losses(errors) - check.losses(before.sweep.errors)
    return check.gains_little(errors) and standard_errors(losses) > BEYOND_CHANCE


def _fit_core(whole: Trial, cells: Cells) -> CoreFit:
    """Run the loop on some of the cells, here and off the record."""
    scaling, settings = as_it_is(cells, whole.scaling), core_settings(whole.settings)
    blocks = LocalBlocks.from_cells(cells).map(prepare, scaling.units)
    trial = Trial(blocks, scaling, settings, whole.rng, History(Watchers()))
    trial.fit_offsets()
    matrix_completion(trial)
    state = on_principal_axes(replace(trial.state, rows=None))
    rigid = is_exact(state) and is_rigid(trial.anchored, state, whole.rng)
    if np.ptp(whole.scaling.units.centres):
        # Columns were centred on their own rows, so beyond the core they may be off by any amount.
        state = replace(state, column_prior=state.column_prior.with_free_offsets())
    return CoreFit(state, trial.sweep.residual_dof_share, rigid)
