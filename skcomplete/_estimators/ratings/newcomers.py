"""What features say of a user or an item that has no rating yet.

The priors of the fit also know who rated what, which explains much of what features would. A
newcomer has no such pattern, so its coefficients come from a regression of their own.
"""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV

from ..._inputs.mixed.codecs import ColumnCodec
from ..._inputs.mixed.features import read_features
from ..._inputs.mixed.terms import Terms
from ..._inputs.positions import Positions
from ..._lowrank import Columns, Expected, Model, Rows, pack
from ..common.records import Effects

# Each parameter takes the one of these with the least leave-one-out error.
RIDGES = np.logspace(-2, 6, 17)
# The constant is left alone along directions where the other side varies by less than this.
MIN_SPREAD = 1e-2

Lines = TypeVar("Lines", Rows, Columns)


class Side(NamedTuple):
    """How to read the features of a new user or item, and what they say."""

    codecs: tuple[ColumnCodec, ...] = ()
    effects: Effects | None = None
    ends: np.ndarray = np.empty((2, 0))  # each feature's lowest and highest number


class Sample(NamedTuple):
    """Some rated pairs, as one side sees them."""

    lines: np.ndarray  # the position of each pair's line
    crossed: np.ndarray  # the parameters of the other side's line


def user_effects(
    model: Model, rows: Rows, terms: Terms, numbers: np.ndarray, at: Positions
) -> Effects:
    sample = Sample(at.rows, model.columns.means[at.columns])
    return _regress(rows, rows.means, np.ones(len(numbers)), terms, numbers, sample)


def item_effects(
    model: Model, rows: Rows, terms: Terms, numbers: np.ndarray, at: Positions
) -> Effects:
    """Columns may have units of their own. A new one has those of the average column."""
    columns, average = model.columns, model.average_column
    scales = columns.scales / average.scales
    means = columns.means * scales[:, None]
    means[:, 0] += (columns.centres - average.centres) / average.scales
    sample = Sample(at.columns, rows.means[at.rows])
    return _regress(columns, means, scales, terms, numbers, sample)


def _regress(
    lines: Rows | Columns,
    means: np.ndarray,
    scales: np.ndarray,
    terms: Terms,
    numbers: np.ndarray,
    sample: Sample,
) -> Effects:
    """Slopes come from the lines, which count by the root of their ratings.

    The constant is the one that fits the pairs best, since those are what will be predicted: a
    rating is more likely of a popular item, and popular items are the better liked.
    """
    used, places, counts = np.unique(sample.lines, return_inverse=True, return_counts=True)
    means, features = means[used], terms.expand(numbers[used]).astype(float)
    slopes, weights = np.zeros((features.shape[1], means.shape[1])), np.sqrt(counts)
    weights, held_out_errors = weights / weights.mean(), 0.0
    if len(used) > 2 and features.shape[1]:
        ridge = RidgeCV(RIDGES, alpha_per_target=True).fit(features, means, weights)
        slopes, held_out_errors = np.atleast_2d(ridge.coef_).T, -ridge.best_score_
    residuals = means - features @ slopes
    constant = np.average(residuals, axis=0, weights=weights)
    residuals -= constant
    unseen = np.maximum(held_out_errors - weights @ residuals**2 / len(used), 0)

    design = np.column_stack([np.ones(len(places)), sample.crossed[:, 1:]])
    misses = np.einsum("ij,ij->i", design, residuals[places])
    shift = np.linalg.lstsq(design, misses, rcond=MIN_SPREAD)[0]
    residuals -= shift
    shares = counts / counts.sum()
    spread = pack((residuals.T * shares) @ residuals + np.diag(unseen))
    spread += (shares * scales[used] ** 2).astype(lines.covariances.dtype) @ lines.covariances[used]
    return Effects(terms, np.vstack([constant + shift, slopes]), spread)


def expected(effects: Effects, numbers: np.ndarray) -> Expected:
    means = effects.coefficients[0] + effects.terms.expand(numbers) @ effects.coefficients[1:]
    return Expected(means, effects.covariance)


def with_newcomers(
    lines: Lines, average: Lines, positions: np.ndarray, side: Side, features: list[pd.Series]
) -> Lines:
    """Return a line for each position. An unknown one is as its features say, or else average."""
    new, taken = positions < 0, lines.take(np.maximum(positions, 0))
    # Being unknown is no reason for doubt.
    for name, array in vars(replace(average, trusted=np.ones(1, bool))).items():
        getattr(taken, name)[new] = array
    if (effects := side.effects) is not None:
        numbers = read_features(side.codecs, [column[new] for column in features])
        taken.means[new], covariance = expected(effects, numbers)
        roots = effects.terms.gap_roots(effects.coefficients[1:])
        of_terms = np.array([pack(np.outer(row, row)) for row in roots]).reshape(
            -1, len(covariance)
        )
        taken.covariances[new] = covariance + effects.terms.gaps(numbers) @ of_terms
    return taken
