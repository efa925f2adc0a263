"""What a column of many levels says of a number: its mean in each level, shrunk by the data.

A model must not learn a row's value from its own group's mean, which a row with a gap is not in.
In a small group the row is therefore left out of the mean. In a large one that would give the value
away, to a model that can tell the group: the lower the mean, the higher the value. So its rows
share one mean, and models learn from a draw of that, which is to a row as the true mean would be.

The means are of what the rows' other columns leave unexplained, or they would flatten their slopes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

# Levels explain a column if chance would spread their means so far less often than this.
MAX_CHANCE = 1e-3
# The strongest effects are kept; the other columns learn from them.
MAX_EFFECTS = 16
# A group of so many values is large: trees can sort its rows.
MIN_SHARED = 5


class _OneWay(NamedTuple):
    """An analysis of variance, of values about 0."""

    sums: np.ndarray
    counts: np.ndarray
    within: float
    prior_rows: float  # the variance within levels, over that between them
    chance: float

    @classmethod
    def of(cls, levels: np.ndarray, n_levels: int, values: np.ndarray) -> "_OneWay":
        levels, values = levels[seen := ~np.isnan(values)], values[seen]
        sums, counts = np.bincount(levels, values, n_levels), np.bincount(levels, None, n_levels)
        n, k, means = len(values), np.count_nonzero(counts), sums / np.maximum(counts, 1)
        if not 1 < k < n or (between := counts @ means**2 / (k - 1)) == 0:
            return cls(sums, counts, 0, np.inf, 1)
        within = np.sum((values - means[levels]) ** 2) / (n - k) + np.finfo(float).eps * between
        rows_per_level = (n - counts @ counts / n) / (k - 1)
        prior_rows = within * rows_per_level / (between - within) if between > within else np.inf
        return cls(sums, counts, within, prior_rows, special.fdtrc(k - 1, n - k, between / within))

    @property
    def means(self) -> np.ndarray:
        return self.sums / (self.counts + self.prior_rows)


@dataclass(frozen=True)
class GroupEffects:
    """One-way random effects, for each column that the levels explain."""

    targets: np.ndarray  # those columns
    centres: np.ndarray
    sums: np.ndarray  # levels by targets, about the centres
    counts: np.ndarray
    prior_rows: np.ndarray
    shared: np.ndarray  # the means of large groups, about the centres; NaN for the others
    stds: np.ndarray  # of those means
    slopes: np.ndarray  # all columns by targets: what the sums are without
    units: np.ndarray  # the mean and the range of all columns

    @classmethod
    def fit(
        cls, levels: np.ndarray, n_levels: int, columns: Iterable[np.ndarray]
    ) -> "GroupEffects | None":
        """``levels`` has -1 for a gap, and the ``columns`` have NaN."""
        levels, found, lines, units = levels[placed := levels >= 0], {}, [], []
        for target, column in enumerate(columns):
            standard, unit = _standardised(column[placed])
            if (own := _OneWay.of(levels, n_levels, standard)).chance <= MAX_CHANCE:
                found[target], standard = own, standard - own.means[levels]
            lines.append(standard.astype(np.float32))
            units.append(unit)
        deviations, parts = np.array(lines), []
        seen, deviations = ~np.isnan(deviations), np.nan_to_num(deviations, copy=False)
        # With as many means that leave a row out as levels, some sum of them would cancel the
        # levels, and give that row's values away.
        n_large = int(np.sum(np.bincount(levels) >= MIN_SHARED))
        n_kept = min(MAX_EFFECTS, max(n_levels // 2, n_large - 1))
        for target in sorted(found, key=lambda at: found[at].prior_rows)[:n_kept]:
            at, (centre, span) = levels[seen[target]], units[target]
            X = deviations[:, seen[target]]
            values, slopes = X[target] + found[target].means[at], _slopes(X, target)
            whole = _OneWay.of(at, n_levels, (rest := values - slopes @ X) - rest.mean())
            shared = np.where(whole.counts < MIN_SHARED, np.nan, whole.means)
            stds = np.sqrt(whole.within / (whole.counts + whole.prior_rows))
            slopes[list(found)] = 0  # Deviations from a group's mean hold all of its rows.
            own = _OneWay.of(at, n_levels, (rest := values - slopes @ X) - rest.mean())
            sums = span * own.sums, own.counts.astype(np.int32), own.prior_rows
            scaled = span * shared, span * stds, span * slopes.astype(float)
            parts.append((target, centre + span * rest.mean(), *sums, *scaled))
        fields: Any = (np.array(field).T for field in zip(*parts, strict=True))
        return cls(*(*fields, np.transpose(units))) if parts else None

    def drawn(self, rng: np.random.Generator) -> "GroupEffects":
        return replace(self, shared=rng.normal(self.shared, self.stds))

    def unshared(self) -> "GroupEffects":
        """For estimates of values that are in the means."""
        return replace(self, shared=np.full_like(self.shared, np.nan))

    def of(self, levels: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The means for some rows, of whose values some were ``counted`` in the fit.

        They are NaN where the level is unknown or has no other row.
        """
        standard = np.nan_to_num((counted[:, : len(self.slopes)] - self.units[0]) / self.units[1])
        own = counted[:, self.targets] - self.centres - standard @ self.slopes
        shared = self.shared[levels]
        others = self.counts[levels] - ~np.isnan(own)
        weights = np.where(others > 0, others + self.prior_rows, np.nan)
        left_out = (self.sums[levels] - np.nan_to_num(own)) / weights
        means = self.centres + np.where(np.isnan(shared), left_out, shared)
        return np.where(levels[:, None] < 0, np.nan, means)


def _standardised(values: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """With their mean and their range, by which no square overflows."""
    seen = values[~np.isnan(values)]
    if len(seen) == 0 or (span := np.ptp(seen)) == 0:
        return 0 * values, (0, 1)
    centre = seen[0] + span * np.mean((seen - seen[0]) / span)
    return (values - centre) / span, (centre, span)


def _slopes(lines: np.ndarray, target: int) -> np.ndarray:
    """Of one line on the others, by ridge regression."""
    gram = np.atleast_2d(np.cov(lines, dtype=np.float32))
    products = gram[target].copy()
    gram[target] = gram[:, target] = products[target] = 0
    ridge = gram.diagonal() * len(lines) / lines.shape[1]
    return np.linalg.solve(gram + np.diag(np.where(ridge > 0, ridge, 1)), products)
