"""Draw a value from the rows in the same leaf of a tree, as the "cart" method of mice does.

A tree alone shrinks every slope, since its leaves ignore what varies within them. So a donor's
value is moved along the first estimate, and the choice of donors is tilted for all other slopes.
"""

from typing import NamedTuple

import numpy as np

from .forest import as_float32

MIN_LEAF = 5
# In standard deviations of its leaf, a value tilts as if it were no further out.
MAX_SCORE = 3.0


class Described(NamedTuple):
    """What is known of some rows, standardised."""

    features: np.ndarray  # for the tree
    estimates: np.ndarray
    covariates: np.ndarray  # whose slopes are to be kept

    def take(self, at: np.ndarray) -> "Described":
        return Described(*(array[at] for array in self))


class Donors:
    """Rows count by a Bayesian bootstrap, so that two sets of donors differ as samples do."""

    def __init__(self, rows: Described, y: np.ndarray, rng: np.random.Generator) -> None:
        from sklearn.tree import DecisionTreeRegressor  # slow to import

        X, weights = as_float32(rows.features), rng.exponential(size=len(y))
        tree = DecisionTreeRegressor(min_samples_leaf=MIN_LEAF, random_state=rng.integers(2**31))
        self._tree = tree.fit(X, y, weights, check_input=False).tree_
        leaves = self._tree.apply(X)
        self._order = np.argsort(leaves, kind="stable")
        self._leaves = leaves[self._order]
        self._ends = np.append(0, np.cumsum(weights[self._order]))
        self._estimates, tiny = rows.estimates, np.finfo(float).eps
        totals = np.maximum(np.bincount(leaves, weights), tiny)

        def leaf_means(values: np.ndarray) -> np.ndarray:
            return np.bincount(leaves, weights * values) / totals

        # A value that occurs twice may be a floor or a round number, so it is never moved.
        _, alike, counts = np.unique(y, return_inverse=True, return_counts=True)
        apart, left = (values - leaf_means(values)[leaves] for values in (rows.estimates, y))
        slope = np.clip((weights * apart) @ left / max(weights @ apart**2, tiny), 0, 1)
        self._slopes = slope * (counts[alike] == 1)
        left -= self._slopes * apart

        # A row's odds for a donor are 1 + tilt * score, which shifts its mean by tilt * spread.
        spreads = np.sqrt(leaf_means(left**2))[leaves] + tiny
        scores = (left - leaf_means(left)[leaves]) / spreads
        self._scores = scores.clip(-MAX_SCORE, MAX_SCORE)
        self._centres = np.column_stack([leaf_means(column) for column in rows.covariates.T])
        within = rows.covariates - self._centres[leaves]
        gram = (within.T * (weights * spreads)) @ within
        ridge = len(gram) * spreads.mean() * np.eye(len(gram))
        self._tilts = np.linalg.solve(gram + ridge, (weights * left) @ within)

    def draw(self, rows: Described, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's donor, and how far to move its value. Beyond all donors, in full."""
        leaves = self._tree.apply(as_float32(rows.features))
        tilts = np.clip((rows.covariates - self._centres[leaves]) @ self._tilts, -1, 1)
        donors, waiting = np.empty(len(leaves), int), np.arange(len(leaves))
        while len(waiting):
            donors[waiting], own = self._any_of(leaves[waiting], rng), tilts[waiting]
            odds = 1 + own * self._scores[donors[waiting]]
            waiting = waiting[rng.uniform(0, 1 + MAX_SCORE * np.abs(own)) > odds]
        within = rows.estimates.clip(self._estimates.min(), self._estimates.max())
        moves = self._slopes[donors] * (within - self._estimates[donors]) + rows.estimates - within
        return donors, moves

    def _any_of(self, leaves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        start, stop = (np.searchsorted(self._leaves, leaves, side) for side in ("left", "right"))
        places = np.searchsorted(self._ends, rng.uniform(self._ends[start], self._ends[stop])) - 1
        return self._order[places.clip(start, stop - 1)]
