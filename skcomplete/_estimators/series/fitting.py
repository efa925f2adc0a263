"""Fit the model, and learn on hidden cells how to weigh its fills and scale its std."""

import warnings
from typing import Any

import numpy as np

from ..._kernels.blas import serial_blas
from ..._models.series import Settings
from ..._models.series.gaps import MIN_HIDDEN, N_KINDS, hide, kinds, rms, spread, without_spikes
from ..._models.series.model import N_ROUNDS, SeriesModel, fit_model
from ..common.progress import step_bar
from ..completers import RegularMatrixCompleter

# The check sees about so many cells: a stretch of a long table, or a small one several times over.
MAX_CELLS, MIN_STEPS, MIN_CELLS, MAX_FOLDS = 2**18, 500, 2**15, 3
# The std's scale is a mean, so few draws will do. It is half believed from so many runs of gaps.
N_DRAWS, PRIOR_RUNS = 6, 50
# The weights to choose from: the model and interpolation in quarters, or the completer alone.
BLENDS = np.array([*([1 - share, share, 0] for share in np.linspace(0, 1, 5)), [0, 0, 1]])


@serial_blas()
def fit_checked(X: np.ndarray, gaps: np.ndarray, seed: int, verbose: int) -> SeriesModel:
    """Return the model, with its errors on cells that were hidden in the shapes of `gaps`."""
    X, n_folds = without_spikes(X, Settings()), max(1, min(MIN_CELLS // X.size, MAX_FOLDS))
    options, folds = {False, not (X < 0).any(axis=1).all()}, range(seed, seed + n_folds)
    with step_bar(verbose > 0, (len(options) * n_folds + 1) * N_ROUNDS, "Fitting") as on_round:
        tried = {on: np.hstack([_trial(X, gaps, on, k, on_round) for k in folds]) for on in options}
        roots, found = min(tried.items(), key=lambda trial: rms(trial[1][4]))
        model = fit_model(X, roots, np.random.default_rng(seed), on_round)
    (kind, runs, units, std), errors = found[:4], found[4:]
    weights, widths, blended = model.weights.copy(), model.widths.copy(), errors[0].copy()
    for k in range(N_KINDS):
        if np.sum(at := kind == k) >= MIN_HIDDEN and (own := rms(errors[0, at])):
            weights[k] = min(BLENDS, key=lambda blend: rms(blend @ errors[:, at]))
            blended[at], n_runs = weights[k] @ errors[:, at], runs[at].sum()
            scale = (own / rms(std[at])) ** (n_runs / (n_runs + PRIOR_RUNS))
            widths[k] *= scale * rms(blended[at]) / own
    completer = _completer(X, seed) if weights[:, 2].any() else None
    model = model._replace(completer=completer, weights=weights, widths=widths)
    return model._replace(error=rms(blended * units), baseline_error=rms(errors[1] * units))


def _trial(X: np.ndarray, gaps: np.ndarray, roots: bool, seed: int, on_round: Any) -> np.ndarray:
    """Each hidden cell's kind, share of a run and unit; in that, the std and each fill's error."""
    edges = np.cumsum((gaps ^ np.roll(gaps, 1, 1)).sum(axis=0) + (~np.isnan(X)).sum(0) / X.size)
    length, middle = max(MAX_CELLS // len(X), MIN_STEPS), np.searchsorted(edges, edges[-1] / 2)
    start = max(0, min(middle - length // 2, len(edges) - length))
    X, gaps = X[:, start : start + length], gaps[:, start : start + length]
    train = np.where(at := hide(X, gaps, rng := np.random.default_rng(seed)), np.nan, X)
    model = fit_model(train, roots, rng, on_round)._replace(completer=_completer(train, seed))
    std = model.std(train, (fills := model.candidates(train))[0], N_DRAWS)
    units = (spread(X) * at)[at := at & model.modelled[:, None]]
    found = [std[at], *((fill - X)[at] for fill in fills)] / units
    runs = (starts := at & ~np.roll(at, 1, axis=1)) / starts.sum(axis=0).clip(1)
    return np.vstack([kinds(np.isnan(train), model.settings)[at], runs[at], units, found])


def _completer(X: np.ndarray, seed: int) -> Any:
    completer = RegularMatrixCompleter(gap_model="low_rank", value_range=None, max_iter=100)
    with warnings.catch_warnings(action="ignore"):  # The hidden cells judge it.
        return completer.set_params(random_state=seed).fit(X.T)
