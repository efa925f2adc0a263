"""Try every candidate on hidden cells, learn their weights and the std's scale, and fit on all."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg, optimize, stats

from ..._kernels.blas import serial_blas
from ..._models.series.blend import OWN, SeriesBlend
from ..._models.series.gaps import MIN_HIDDEN, N_KINDS, hide, kinds, rms, spread, stretch
from ..._models.series.process import N_LATER_ROUNDS, N_ROUNDS, Process, fit_process
from ..common.progress import step_bar
from ..completers import RegularMatrixCompleter

# A small table is checked several times over, up to so many cells in all.
REPEATED_CELLS, MAX_FOLDS = 2**15, 5
# A completer must bring the error below this share of what it is without.
CLEARLY_BETTER = 0.9
# A completer that is going to win has done so by then.
MAX_SWEEPS = 100
# The intervals that the std is scaled for. The scale is a mean, so few draws will do for it.
LEVEL, N_CHECK_DRAWS = 0.9, 6


def fit_blend(
    X: np.ndarray, gaps: np.ndarray, seed: int, verbose: bool
) -> tuple[SeriesBlend, float, float]:
    """Return the model, its error on cells shaped like `gaps`, and that of interpolation."""
    rng, non_negative = np.random.default_rng(seed), ~(np.fmin.reduce(X, axis=1) < 0)
    options = [False, True] if non_negative.all() else [False]
    n_folds = int(np.clip(REPEATED_CELLS // X.size, 1, MAX_FOLDS))
    part, gaps = X[:, (steps := stretch(X, gaps))], gaps[:, steps]
    trains = [np.where(hide(part, gaps, rng), np.nan, part) for _ in range(n_folds)]
    unit = np.where((unit := spread(part)) > 0, unit, 1)

    def loss(fits: list[tuple[Process, np.ndarray]]) -> float:
        return sum(np.nansum(((fit.fill(train) - part) / unit) ** 2) for fit, train in fits)

    def trial(fit: Process, train: np.ndarray) -> np.ndarray:
        """Each hidden cell's kind, share of a run and unit; in that, the std and each error."""
        blend = SeriesBlend(fit, non_negative, _completer(train, seed))
        at = np.isnan(train) & ~np.isnan(part) & fit.modelled[:, None]
        std = blend.std(train, (fills := blend.candidates(train))[0], N_CHECK_DRAWS)
        found = [std[at], *((fill - part)[at] for fill in fills)] / (units := (unit * at)[at])
        runs = (starts := at & ~np.roll(at, 1, axis=1)) / starts.sum(axis=0).clip(1)
        return np.vstack([kinds(np.isnan(train))[at], runs[at], units, found])

    n_rounds = n_folds * len(options) * N_ROUNDS + N_LATER_ROUNDS
    with serial_blas(), step_bar(verbose, n_rounds, "Fitting") as on_round:
        fits = [[(fit_process(own, on, rng, on_round), own) for own in trains] for on in options]
        best = min(fits, key=loss)
        found = np.hstack([trial(*fit) for fit in best])
        process = fit_process(X, best[0][0], rng, on_round)
    (kind, runs, units, std), errors = found[:4], found[4:]
    if not len(kind):
        return SeriesBlend(process, non_negative), np.nan, np.nan
    judged = {k: kind == k for k in range(N_KINDS) if np.sum(kind == k) >= MIN_HIDDEN}
    weights = np.tile(OWN, (N_KINDS, 1))
    for k, own in judged.items():
        weights[k] = _weights(errors[:, own])
        # A completer ignores the length of a gap, so its weight holds for those that were not seen.
        unseen = [other for other in range(N_KINDS) if other // 3 == k // 3 and other not in judged]
        weights[unseen] = 1 - weights[k, 2], 0, weights[k, 2]
    blended, cells = weights @ errors, [judged.get(k, ...) for k in range(N_KINDS)]
    widths = [_width(blended[k, own], std[own], runs[own].sum()) for k, own in enumerate(cells)]
    completer = _completer(X, seed) if weights[:, 2].any() else None
    blend = SeriesBlend(process, non_negative, completer, weights, np.array(widths))
    return blend, rms(kind.astype(int).choose(blended) * units), rms(errors[1] * units)


def _completer(X: np.ndarray, seed: int) -> Any:
    completer = RegularMatrixCompleter(gap_model="low_rank", value_range=None, max_iter=MAX_SWEEPS)
    with warnings.catch_warnings(action="ignore"):  # The hidden cells judge it.
        return completer.set_params(random_state=seed).fit(X.T)


def _weights(errors: np.ndarray) -> np.ndarray:
    """Stacking: the weights, none negative and with a sum of 1, that leave the least error."""
    system = np.vstack([errors.T / (linalg.norm(errors) or 1), np.ones(len(errors))])
    target = np.append(np.zeros(errors.shape[1]), 1)
    (two, without), (three, left) = (optimize.nnls(own, target) for own in (system[:, :2], system))
    weights = three if left < CLEARLY_BETTER * without else np.append(two, 0)
    return weights / weights.sum()


def _width(errors: np.ndarray, std: np.ndarray, n_runs: float) -> float:
    """Meet halfway between the scales that suit intervals and variances, which heavy tails part.

    The errors of a run go together, so add the standard error of a scale from so few runs.
    """
    covering = np.quantile(np.abs(errors) / std, LEVEL) / stats.t.interval(LEVEL, N_CHECK_DRAWS)[1]
    return float(np.sqrt(covering * rms(errors) / rms(std)) * (1 + (2 * max(n_runs, 1)) ** -0.5))
