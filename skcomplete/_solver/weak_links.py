"""Start again where the gaps have a structure, with one basis for all lines that the cells link."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._kernels.blocks import LocalBlocks
from .._kernels.cells import Cells
from .axes import on_principal_axes
from .data.hidden import prepare
from .data.scaling import as_it_is
from .fit import Fit, WeakLinks
from .loop import from_columns, matrix_completion, offsets, resumed
from .problem import BEYOND_CHANCE, Check, Problem, Progress
from .settings import Settings
from .steps.fix import fix
from .structured.joint import is_exact, is_rigid
from .structured.start import grown_start


def from_cores(problem: Problem, settings: Settings, before: Fit, check: Check | None) -> Fit:
    """Fit all cells. If that loses what the fit ``before`` had gained, go on from that one instead.

    Without a core the fit goes on from where it is, with steps that suit weak links.
    """
    problem, plain = replace(problem, structure=None), replace(problem, structure=None, side=None)
    settings = replace(settings, has_floor=False)
    grown = grown_start(plain.blank(), settings, partial(_fit_core, plain, settings), problem.rng)
    if grown is None:
        links = WeakLinks(np.zeros(len(before.columns.means), np.int32), False)
        fit = resumed(problem, settings, replace(before, links=links))
        return matrix_completion(problem, settings, fit)
    plain = replace(plain, blocks=grown.blocks)
    fit = from_columns(plain, settings, replace(grown, history=before.history))
    fit = matrix_completion(plain, settings, fix(plain, settings, fit))
    if check:
        before, fit = before.checked_on(check.hidden), fit.checked_on(check.hidden)
    is_spoilt = check and check.gains_little(fit) and check.gain(before, fit) < -BEYOND_CHANCE
    if is_spoilt and fit.n_sweeps < settings.max_iter:
        fit = resumed(problem, settings, replace(before, history=fit.history))
        return matrix_completion(problem, settings, fit)
    return fit


def _fit_core(whole: Problem, settings: Settings, cells: Cells) -> tuple[Fit, bool]:
    """Run the loop on some of the cells, and tell whether they leave no move of its lines free.

    Whatever error a core has, growth passes on, so it is fitted closely.
    """
    settings = replace(settings, use_pattern=False, tol=Settings.tol, max_iter=Settings.max_iter)
    raw, scaling = LocalBlocks.from_cells(cells), as_it_is(cells, whole.scaling)
    blocks, _ = prepare(raw, scaling.units, 0, whole.rng)
    problem = Problem(raw, blocks, scaling, whole.rng, Progress(settings.max_iter))
    fit = on_principal_axes(matrix_completion(problem, settings, offsets(problem, settings)))
    rigid = is_exact(fit) and is_rigid(fit, whole.rng)
    if np.ptp(whole.scaling.units.centres):
        # Columns were centred on their own rows, so beyond the core they may be off by any amount.
        prior = fit.columns.prior.with_free_offsets()
        fit = replace(fit, columns=replace(fit.columns, prior=prior))
    return fit, rigid
