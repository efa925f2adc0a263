"""What features say of a user or an item that has no rating yet.

The priors of the fit also know who rated what, which explains much of what features would. A
newcomer has no such pattern, so its coefficients come from a regression of their own.
"""

import numpy as np
from sklearn.linear_model import RidgeCV

from ..._inputs.mixed.terms import Terms
from ..._inputs.positions import Positions
from ..._lowrank import Expected, Model, Rows, pack
from ..common.records import Effects

# Each parameter takes the one of these with the least leave-one-out error.
RIDGES = np.logspace(-2, 6, 17)
# The constant is left alone along directions where the other side varies by less than this.
MIN_SPREAD = 1e-2


def effects_of(
    role: str, model: Model, rows: Rows, terms: Terms, numbers: np.ndarray, at: Positions
) -> Effects:
    """Regress the users' or the items' lines on their features. `at` holds some rated pairs.

    Slopes come from the lines, which count by the root of their ratings. The constant is the one
    that fits the pairs best, since those are what will be predicted: a rating is more likely of a
    popular item, and popular items are the better liked.
    """
    columns, average = model.columns, model.average_column
    if role == "user":
        lines, crossed = at.rows, columns.means[at.columns]
        means, covariances, scales = rows.means, rows.covariances, np.ones(len(numbers))
    else:  # Columns may have units of their own. A new one has those of the average column.
        lines, crossed = at.columns, rows.means[at.rows]
        covariances, scales = columns.covariances, columns.scales / average.scales
        means = columns.means * scales[:, None]
        means[:, 0] += (columns.centres - average.centres) / average.scales

    used, places, counts = np.unique(lines, return_inverse=True, return_counts=True)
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

    design = np.column_stack([np.ones(len(places)), crossed[:, 1:]])
    misses = np.einsum("ij,ij->i", design, residuals[places])
    shift = np.linalg.lstsq(design, misses, rcond=MIN_SPREAD)[0]
    residuals -= shift
    shares = counts / counts.sum()
    spread = pack((residuals.T * shares) @ residuals + np.diag(unseen))
    spread += (shares * scales[used] ** 2).astype(covariances.dtype) @ covariances[used]
    return Effects(terms, np.vstack([constant + shift, slopes]), spread)


def expected(effects: Effects, numbers: np.ndarray) -> Expected:
    means = effects.coefficients[0] + effects.terms.expand(numbers) @ effects.coefficients[1:]
    return Expected(means, effects.covariance)
