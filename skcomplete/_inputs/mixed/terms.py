"""Features as the terms of a regression: centred, of like size, and bounded."""

from dataclasses import dataclass, replace

import numpy as np

from ..memory import require_memory
from .codecs import Levels
from .features import FeatureTable
from .kinds import spread_of

# In place of a level: the column's own number, and whether it has a gap.
NUMBER, GAP = -1, -2
# Numbers stop at Tukey's fences, or one typo would flatten the rest of its column.
FENCE = 1.5
# At the peak, for each id and term, and for each pair of terms: the regressions hold both.
BYTES_PER_VALUE = 48


@dataclass(frozen=True)
class Terms:
    """One entry for each term that varied among the ids of the fit."""

    sources: np.ndarray  # the column of the feature table
    levels: np.ndarray  # the level that it indicates, or NUMBER or GAP
    low: np.ndarray
    high: np.ndarray  # for a level, the last one that the fit knew
    means: np.ndarray
    scales: np.ndarray
    variances: np.ndarray  # after scaling

    @classmethod
    def of(cls, table: FeatureTable) -> "Terms":
        found: list[tuple[float, ...]] = []
        for at, (codec, numbers) in enumerate(zip(table.codecs, table.numbers.T, strict=True)):
            distinct = np.unique(numbers[~np.isnan(numbers)])
            found.append((at, GAP, 0, 1, 1))
            if len(distinct) < 2:
                continue
            if isinstance(codec, Levels) and codec.kind != "ordered":
                found += [(at, level, 0, distinct[-1], 1) for level in distinct]
                continue
            first, third = np.quantile(distinct, [0.25, 0.75])
            reach = FENCE * (third - first)
            distinct = distinct.clip(first - reach, third + reach)
            # Two standard deviations make a number as large as an indicator (Gelman, 2008).
            found.append((at, NUMBER, distinct[0], distinct[-1], 2 * spread_of(distinct)))
        n_ids, n_terms = len(table.numbers), len(found)
        require_memory(
            BYTES_PER_VALUE * (n_ids + n_terms) * n_terms,
            f"Fitting {n_terms:,} terms of side features, one for each level, to {n_ids:,} ids",
            "Give fewer features, or merge rare levels.",
        )
        sources, levels, low, high, scales = np.array(found, float).T
        raw = cls(sources.astype(int), levels.astype(int), low, high, 0 * low, scales, 0 * low)
        values = raw._raw(table.numbers)
        raw = replace(raw, means=np.nanmean(values, axis=0), variances=np.nanvar(values, axis=0))
        return cls(**{name: array[raw.variances > 0] for name, array in vars(raw).items()})

    def expand(self, numbers: np.ndarray) -> np.ndarray:
        """A gap, or a level that is newer than the fit, gets the mean."""
        return np.nan_to_num(self._raw(numbers) - self.means).astype(np.float32)

    def gaps(self, numbers: np.ndarray) -> np.ndarray:
        """Where `expand` gives the mean."""
        return np.isnan(self._raw(numbers))

    def gap_roots(self, slopes: np.ndarray) -> np.ndarray:
        """A vector for each term, whose outer products add up to the covariance left by a gap."""
        is_level = self.levels >= 0
        rivals = np.equal.outer(self.sources, self.sources) & np.outer(is_level, is_level)
        shares = np.where(is_level, self.means, self.variances)
        return (slopes - (rivals * shares) @ slopes) * np.sqrt(shares)[:, None]

    def _raw(self, numbers: np.ndarray) -> np.ndarray:
        values = numbers[:, self.sources]
        for term, level in enumerate(self.levels):
            own = values[:, term]
            if level == NUMBER:
                low, high = self.low[term], self.high[term]
                own[:] = (own.clip(low, high) - low) / self.scales[term]
            elif level == GAP:
                own[:] = np.isnan(own)
            else:
                own[:] = np.where(own <= self.high[term], own == level, np.nan)
        return values
