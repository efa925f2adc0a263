"""Each column's error on cells that a fit has not seen."""

import warnings

import numpy as np
import pandas as pd
from scipy import linalg

from ..._inputs.mixed.codecs import Levels, Numbers
from ..._models.groups import GroupEffects
from ..common.records import TableFit, TableRows
from ..common.time_order import warn_if_interpolation_wins
from .encoding import Encoding
from .estimating import Estimates
from .filling import fill
from .fitting import fit_table

# So many fits each go without another tenth of the cells.
N_FITS, HIDE_ONE_IN = 3, 10


def column_errors(fit: TableFit, labels: list) -> pd.DataFrame:
    """`labels` are those of the columns that are filled."""
    index, encoding = pd.Index(labels, tupleize_cols=False), Encoding.of(fit)
    errors = pd.DataFrame(np.nan, index, ["error", "baseline"])
    if (sample := fit.sample) is None:
        return errors
    truth, names = sample.numbers, list(map(str, range(len(encoding.owners))))
    folds = np.random.default_rng(0).integers(HIDE_ONE_IN, size=truth.shape)
    folds[np.isnan(truth)] = HIDE_ONE_IN
    folds[np.isnan(truth).argmin(axis=0), np.arange(truth.shape[1])] = HIDE_ONE_IN
    fills = np.full((2, *truth.shape), np.nan)
    for fold in range(N_FITS):
        given = encoding.without(sample, hidden := folds == fold)
        with warnings.catch_warnings(action="ignore"):  # The fit itself has given them.
            model = Estimates(fit_table(fit, given, names))
            ours = fill(model.with_effects(GroupEffects.unshared), given)
        usual = list(map(_usual, encoding.codecs, given.numbers.T))
        np.copyto(fills, np.stack(np.broadcast_arrays(ours, usual)), where=hidden)
    for at, codec in enumerate(encoding.codecs):
        if len(rows := np.flatnonzero(folds[:, at] < N_FITS)):
            misses = fills[:, rows, at] - truth[rows, at]
            sizes = [linalg.norm(own) / np.sqrt(len(rows)) for own in misses]
            errors.iloc[at] = np.mean(misses != 0, axis=1) if isinstance(codec, Levels) else sizes
    return errors


def warn_of_time_order(fit: TableFit, rows: TableRows, index: pd.Index | None) -> None:
    encoding = Encoding.of(fit)
    is_number = [isinstance(codec, Numbers) for codec in encoding.codecs]
    warn_if_interpolation_wins(
        "TableImputer",
        index,
        len(is_number),
        lambda at: np.where(is_number, rows.numbers[at], np.nan),
        lambda at, hidden: fill(Estimates(fit), encoding.without(rows.take(at), hidden)),
    )


def _usual(codec: Numbers | Levels, values: np.ndarray) -> float:
    values = values[~np.isnan(values)]
    return float(
        np.bincount(values.astype(int)).argmax() if isinstance(codec, Levels) else values.mean()
    )
