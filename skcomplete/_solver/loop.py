"""MatrixCompletion (Algorithm 12): Descent and Fix in turn, until neither has more to do.

PartialMatrixCompletion (Algorithm 3) is the same loop. What does not fit at its end stays out.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .bayes.pattern import with_pattern
from .fit import Fit, Stop
from .problem import Problem
from .settings import Settings
from .steps.complete import complete, with_rows
from .steps.descent import descent
from .steps.fix import fix
from .steps.rank import SLOW
from .steps.weigh import weigh

# Offsets and weights have settled once a sweep leaves this share of the noise, or after so many.
SETTLED_SHARE, MAX_FIRST_SWEEPS = 0.9, 10
# A round that multiplies the error on the hidden cells by this is undone.
WORSE = 1.2
# No further direction would help a fit that stopped so.
FINAL = Stop.EXACT, Stop.DIVERGED, Stop.STRUCTURED


def matrix_completion(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    """While cells are hidden, the loop also ends with a round that fails them, or needs them."""
    while fit.n_sweeps < settings.max_iter:
        grown = descent(problem, settings, fit)
        if fit.stop not in (None, Stop.SLOW) and grown.search.age > 0:
            return grown
        before, fit = fit, fix(problem, settings, grown)
        if fit.stop in FINAL or (problem.check and fit.is_starved):
            return fit
        # Lines that start level again, at no known error, need more than one round to settle.
        is_judged = grown.search.age == 0 and (grown.error < np.inf or fit.stop is not Stop.SLOW)
        if (check := problem.check) and is_judged:
            if fit.error > WORSE * before.error and check.gain(before, fit) < 0:
                search = fit.search._replace(sought_at=np.inf)
                return replace(before, search=search, history=fit.history, stop=fit.stop)
            by_new_weights = check.error(replace(fit, errors=grown.errors))
            if fit.error > (1 - SLOW) * max(grown.error, by_new_weights):
                return fit
    return fit


def offsets(problem: Problem, settings: Settings, history: tuple[dict[str, Any], ...] = ()) -> Fit:
    """The usual start. The values themselves are the first residual."""
    fit = weigh(problem, settings, replace(problem.blank(), history=history))
    for n_done in range(min(MAX_FIRST_SWEEPS, (settings.max_iter - fit.n_sweeps) // 2)):
        noise, fit = fit.noise, problem.record(weigh(problem, settings, complete(fit)))
        if (n_done or fit.is_large) and fit.noise > SETTLED_SHARE * noise:
            break
    return fit


def resumed(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    """Go on from a fit whose cells have changed."""
    return weigh(problem, settings, replace(fit, stop=None))


def from_columns(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    """A start from a fit to other rows, or to none."""
    blank = problem.blank()
    blocks = blank.blocks.map(with_pattern, fit.pattern) if fit.pattern else blank.blocks
    fit = replace(
        fit.with_blocks(blocks),
        scaling=problem.scaling,
        side=problem.side,
        rows=replace(blank.rows, prior=fit.rows.prior),
        columns=replace(fit.columns, counts=blank.columns.counts, n_sound=blank.columns.counts),
        outliers=blank.outliers,
    )
    return resumed(problem, settings, with_rows(fit))
