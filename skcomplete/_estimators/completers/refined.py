"""A wide table's final estimates: the mixture's in the gaps, if it has one, and within bounds."""

from collections.abc import Iterator

import numpy as np

from ..._inputs.positions import Positions
from ..._lowrank import Model, estimate, estimate_std, has_undetermined, undetermined
from ..._models.mixture.average import Mixture
from ..._models.mixture.selection import dense
from .predictor import Predictor
from .slices import Folded

# A gap follows from an exact relation if it is known to this share of its column's spread.
# It may then leave the bounds, by more than the second share, which rounding could explain.
EXACT, ROUNDING = 1e-3, 1e-2


def estimates(
    predictor: Predictor, part: Folded, at: Positions | None = None, std: bool = False
) -> list[np.ndarray]:
    """Return the estimates of a slice and, if asked, their standard deviations."""
    found = [predictor.values(part.rows, at, ignored=part.ignored)]
    if std or predictor.refinement.tempers:
        found.append(predictor.std(part.rows, at, ignored=part.ignored))
    if predictor.refinement.tempers:
        found = [tempered(predictor.model, found[0], found[1], at), *found[1 : 1 + std]]
    bounds, mixture = predictor.refinement.bounds, predictor.refinement.mixture
    if bounds is not None:
        found[0].clip(*(bounds if at is None else bounds[:, at.columns]), out=found[0])
    if mixture is not None:
        rows, where = dense(part.cells), ... if at is None else tuple(at)
        gaps = (np.isnan(rows) & mixture.varied)[where]
        values, spread = _of_mixture(predictor, mixture, rows)
        spread = np.hypot(spread, _doubt(predictor, part, spread)) if std else spread
        for whole, own in zip(found, (values, spread), strict=False):
            np.copyto(whole, own[where], where=gaps)
    return found


def draws(
    predictor: Predictor, part: Folded, seeds: list[int], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Draw every cell of a slice, once for each seed."""
    bounds, mixture = predictor.refinement.bounds, predictor.refinement.mixture
    low, high = (-np.inf, np.inf) if bounds is None else bounds
    if mixture is not None:
        rows = dense(part.cells)
        values, std = _of_mixture(predictor, mixture, rows)
        doubt = _doubt(predictor, part, std)
        low, high = np.minimum(low, values), np.maximum(high, values)
    for seed in seeds:
        drawn = predictor.draw(part, seed, rng)
        if mixture is not None:
            own = mixture.draw(rows, seed, rng)
            own = rng.normal(own, doubt * np.isnan(rows)) if doubt.any() else own
            np.copyto(drawn, predictor.clip(own), where=mixture.varied)
        yield drawn.clip(low, high, out=drawn)


def _doubt(predictor: Predictor, part: Folded, std: np.ndarray) -> np.ndarray:
    """The spread to add to the mixture's, so that an undetermined gap has the low-rank model's.

    The mixture guesses how columns that never meet go together, and no hidden cell can check that.
    """
    if not has_undetermined(predictor.model):
        return np.zeros(1)
    wide = predictor.std(part.rows)
    lacking = np.sqrt(np.maximum(1 - (std / wide) ** 2, 0))
    return wide * lacking * undetermined(predictor.model, part.rows)


def tempered(model: Model, values: np.ndarray, std: np.ndarray, at: Positions | None) -> np.ndarray:
    """Pull an estimate back to its column's level, if it is less sure than that level is.

    A row with one far value has far factors, which throw its other cells far off too. An estimate
    at distance d keeps the share d^2 / (d^2 + v), for a variance v beyond the column's own.
    """
    at_columns = slice(None) if at is None else at.columns
    level, spread = (f(model, model.average_row)[0, at_columns] for f in (estimate, estimate_std))
    distances, beyond = (values - level) / spread, np.maximum((std / spread) ** 2 - 1, 0)
    lost = np.divide(beyond, distances**2 + beyond, out=np.zeros_like(beyond), where=beyond > 0)
    return values - lost * distances * spread


def _of_mixture(
    predictor: Predictor, mixture: Mixture, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values, std = mixture.estimate(rows)
    if (bounds := predictor.refinement.bounds) is not None:
        inside = values.clip(*bounds)
        may_leave = std < EXACT * mixture.scales
        may_leave &= abs(values - inside) > ROUNDING * mixture.scales
        values = np.where(may_leave, values, inside)
    return predictor.clip(values), std
