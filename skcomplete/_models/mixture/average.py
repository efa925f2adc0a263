"""Estimates of a table's gaps, averaged over mixtures of Gaussians, in the caller's units."""

from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.threads import run, spans
from .gaussians import CHUNK_ROWS, EXACT_VARIANCE, Gaussians, fit_one, fit_several

# The average over these numbers of components does better than any one of them.
SIZES = (2, 4, 8)
# A column with fewer cells is left to the low-rank model.
MIN_CELLS = 4
# Without its lowest and highest value, a column spans a range. A value this many such ranges
# further out is a stray: it is not fitted, and pulls no harder than one at that distance,
# unless its column is in an exact relation.
REACH = 3.0
# A row that breaks an exact relation falls to one more component, of this weight in rows,
# which has this variance added to every column.
SPARE_ROWS, SPARE_VARIANCE = 1e-9, 1e-3
UNLIMITED = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class Mixture:
    centres: np.ndarray
    scales: np.ndarray  # 0 for a constant or nearly empty column
    reach: np.ndarray  # the lowest and the highest value that each column is read as
    counts: np.ndarray  # of each column's cells
    members: tuple[Gaussians, ...]

    @classmethod
    def fit(cls, rows: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """Fit dense rows in which NaN is a gap."""
        rows = rows[~np.isnan(rows).all(axis=1)]
        reach = _reach(rows)
        kept = np.ma.masked_array(rows, ~((rows >= reach[0]) & (rows <= reach[1])))
        lows, counts = kept.min(axis=0).filled(0), kept.count(axis=0)
        spans = np.ma.ptp(kept, axis=0).filled(0)
        places = (kept - lows) / np.where(spans > 0, spans, 1)  # whose squares cannot overflow
        centres = lows + spans * places.mean(axis=0).filled(0)
        scales = spans * places.std(axis=0).filled(0) * (counts >= MIN_CELLS)
        units = cls(centres, scales, reach, counts, ())
        standard = units._standardised(kept.filled(np.nan))
        one = fit_one(standard)
        members = (_with_spare(fit_several(standard, one, size, rng), one) for size in SIZES)
        reach = np.where(one.residual_variances < EXACT_VARIANCE, UNLIMITED, reach)
        return replace(units, reach=reach, members=tuple(members))

    @property
    def varied(self) -> np.ndarray:
        """The columns that it models."""
        return self.scales > 0

    def estimate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of every gap."""
        means, variances = np.empty(rows.shape), np.empty(rows.shape)

        def estimate_chunk(at: slice) -> None:
            standard = self._standardised(rows[at])
            found = [member.given(standard) for member in self.members]
            shares = np.hstack([f.shares for f in found]) / len(found)
            filled = np.concatenate([f.filled for f in found])
            means[at] = np.einsum("ik,kij->ij", shares, filled)
            filled -= means[at]
            variances[at] = np.einsum("ik,kij,kij->ij", shares, filled, filled)
            variances[at] += sum(f.variances for f in found) / len(found)

        run(estimate_chunk, spans(len(rows), CHUNK_ROWS))
        # As in any regression, each coefficient adds 1 / cells of the variance.
        variances *= 1 + rows.shape[1] / np.maximum(self.counts, 1)
        return self.centres + self.scales * means, self.scales * np.sqrt(variances)

    def draw(self, rows: np.ndarray, seed: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the parameters by ``seed``, then the gaps given them."""
        shared = np.random.default_rng(seed)
        member = self.members[shared.integers(len(self.members))].perturbed(shared)
        return self.centres + self.scales * member.draw(self._standardised(rows), rng)

    def _standardised(self, rows: np.ndarray) -> np.ndarray:
        varied = self.varied
        standard = (rows.clip(*self.reach) - self.centres) / np.where(varied, self.scales, 1)
        return np.where(varied, standard, 0)


def _reach(rows: np.ndarray) -> np.ndarray:
    ordered, counts = np.sort(rows, axis=0), np.sum(~np.isnan(rows), axis=0)
    places = np.array([np.ones_like(counts), counts - 2]).clip(0, len(rows) - 1)
    low, high = np.take_along_axis(ordered, places, axis=0)
    margin = REACH * (high - low)
    return np.where(high > low, [low - margin, high + margin], UNLIMITED)


def _with_spare(several: Gaussians, one: Gaussians) -> Gaussians:
    """``one`` itself counts as a row, and takes the rows that are far from every cluster."""
    loose = one.covariances + SPARE_VARIANCE * np.eye(one.means.shape[1])
    return Gaussians(
        np.append(several.counts, [1, SPARE_ROWS]),
        np.concatenate([several.means, one.means, one.means]),
        np.concatenate([several.covariances, one.covariances, loose]),
    )
