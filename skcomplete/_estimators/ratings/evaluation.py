"""Judge a recommender's lists, and plain baselines, on pairs that it has not seen."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.clock import Times
from ..._inputs.ids import UNKNOWN, Ids
from ..._inputs.pairs import cells_from_pairs
from ..._inputs.warn import warn
from ..._kernels.cells import Cells
from ..._models.ranking.events import Queries, distinct
from ..._models.ranking.top import among, ndcg
from ..._models.ranking.trends import Trends
from .catalogue import rated
from .feedback import feedback_of, mean_and_spread
from .fitting import Matrix
from .predicting import warn_if_mostly_unknown
from .rankers import ByChoice
from .requests import Excluded, Visits


class Quality(NamedTuple):
    """The names are public."""

    ndcg: float = 0.0
    recall: float = 0.0
    hit_rate: float = 0.0
    coverage: float = 0.0


class Sought(NamedTuple):
    """The users who have a pair to find. An unknown item counts, though no list can hold it."""

    visits: Visits
    hits: Cells
    n_hits: np.ndarray


def find_sought(ranker: ByChoice, held_out: Matrix, guesses: bool) -> Sought | None:
    """`guesses` says whether the meaning of y is ours to guess."""
    catalogue, cells = ranker.catalogue, held_out.gathered()
    users, items = catalogue.users.find(held_out.users), catalogue.items.find(held_out.items)
    rows, columns = cells.cell_rows(), items[cells.indices]
    at = None
    if (events := held_out.events) is None:
        warn_if_mostly_unknown("user", users[rows], Ids(rows, held_out.users))
        warn_if_mostly_unknown("item", columns, Ids(cells.indices, held_out.items))
    else:
        firsts = Times(events.values[events.indptr[:-1]], str(held_out.time_kind))
        at = firsts.like(catalogue.time_kind, "The time column")
        _warn_if_not_later(catalogue.events_of(users), at)
    sought = _are_liked(ranker, cells, guesses)
    if not ranker.repeats:
        sought &= (columns == UNKNOWN) | ~among(rows, columns, catalogue.by_user(users))
    if not sought.any():
        warn(
            "X has no pair to find, so the score is 0. Lists leave out the pairs that the model "
            "was fitted on, and a rating below the mean is no hit. Score on held-out rows."
        )
        return None
    judged, rows, n_hits = np.unique(rows[sought], return_inverse=True, return_counts=True)
    columns, shape = columns[sought], (len(judged), len(catalogue.items))
    known = columns != UNKNOWN
    hits = cells_from_pairs(rows[known], columns[known], np.ones(known.sum()), shape)
    return Sought(Visits(users[judged], None if at is None else at[judged]), hits, n_hits)


def quality(ranker: ByChoice, sought: Sought | None, n: int) -> Quality:
    if sought is None:
        return Quality()
    visits, hits, n_hits = sought
    lists = ranker.lists(visits, n, Excluded())
    found = np.bincount(lists.rows, among(lists.rows, lists.items, hits), len(visits))
    return Quality(
        ndcg=float(ndcg(lists, hits, n_hits, min(n, hits.n_columns + n_hits.max())).mean()),
        recall=float(np.mean(found / n_hits)),
        hit_rate=float(np.mean(found > 0)),
        coverage=len(np.unique(lists.items)) / hits.n_columns,
    )


def beside_baselines(ranker: ByChoice, sought: Sought | None, n: int) -> pd.DataFrame:
    def of(scores: Callable[[Queries], np.ndarray]) -> Quality:
        return quality(replace(ranker, predictor=None, baseline=scores), sought, n)

    counts, blend = ranker.ranking.choices.counts.astype(np.float32), ranker.ranking.blend
    rows = {"model": quality(ranker, sought, n)}
    rows["popularity"] = of(lambda queries: np.tile(counts, (queries.events.n_rows, 1)))
    if blend and (trends := blend.signals.trends):
        rates = range(len(trends.decays))
        rows["trending"] = max(of(partial(_trending, trends, at, ranker.repeats)) for at in rates)
    return pd.DataFrame(rows.values(), list(rows))


def _trending(trends: Trends, rate: int, repeats: bool, queries: Queries) -> np.ndarray:
    """With repeats, what the user chose most often comes first."""
    assert queries.at is not None
    counts, moments, _ = trends.at(queries.at)
    scores = counts[moments, rate]
    if repeats:
        own = distinct(queries.events)
        scores /= 1 + scores.max()
        scores[own.cell_rows(), own.indices] += own.values
    return scores


def _warn_if_not_later(stored: Cells, at: np.ndarray) -> None:
    known = stored.counts > 0
    overtaken = stored.values[stored.indptr[1:][known] - 1] > at[known]
    if 2 * overtaken.sum() > len(overtaken):
        warn(
            f"{overtaken.mean():.0%} of the known users have events in the model that are later "
            "than their first in X, so this is no test on the future. Sort the table by time and "
            "hold out its end, as cv=TimeSeriesSplit() does."
        )


def _are_liked(ranker: ByChoice, cells: Cells, guesses: bool) -> np.ndarray:
    """A model without ratings is judged by those given here, so that the two can be compared."""
    ranking, values = ranker.ranking, rated(cells).values
    if ranking.feedback == "ratings":
        return ~(cells.values < ranking.mean)
    if guesses and ranking.feedback == "interactions" and feedback_of(values) == "ratings":
        return cells.values >= mean_and_spread(values)[0]
    return np.ones(cells.size, bool)
