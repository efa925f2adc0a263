"""The signals of a ranking and their blend, against plain NumPy."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from skcomplete._models.ranking import neighbours
from skcomplete._models.ranking.blend import Blend
from skcomplete._models.ranking.choices import Choices
from skcomplete._models.ranking.events import Queries, in_order
from skcomplete._models.ranking.signals import Signals
from skcomplete._models.ranking.trends import Trends

N_USERS, N_ITEMS, SIZE = 30, 50, 900
RNG = np.random.default_rng(0)
USERS, ITEMS, TIMES = RNG.integers(N_USERS, size=SIZE), RNG.zipf(1.3, SIZE) % 50, RNG.random(SIZE)
EVENTS = in_order(USERS, ITEMS, TIMES, (N_USERS, N_ITEMS))
HISTORIES = [ITEMS[user == USERS][np.argsort(TIMES[user == USERS])] for user in range(N_USERS)]


def dense(cells):
    return csr_array((cells.values, cells.indices, cells.indptr), (cells.n_rows, N_ITEMS)).toarray()


def links(direction):
    sums, counts = np.zeros((N_ITEMS, N_ITEMS)), np.bincount(ITEMS, minlength=N_ITEMS).clip(1)
    for items in HISTORIES:
        apart = direction * (np.arange(len(items)) - np.arange(len(items))[:, None])
        near = (apart > 0) * (apart <= neighbours.WINDOW) / np.maximum(apart, 1)
        np.add.at(sums, np.ix_(items, items), near if direction else 1 / len(items))
    np.fill_diagonal(sums, 0)
    return sums / np.outer(counts ** (1 - neighbours.TARGET_POWER), counts**neighbours.TARGET_POWER)


@pytest.mark.parametrize("direction", [0, 1, -1])
@pytest.mark.parametrize("n", [1, 6, 100])
def test_the_strongest_links_are_kept(direction, n, monkeypatch):
    monkeypatch.setattr(neighbours, "N_NEIGHBOURS", n)
    found, expected = dense(neighbours.neighbour_tables(EVENTS, (direction,))), links(direction)
    np.testing.assert_allclose(found, expected * (found > 0), rtol=1e-4)
    np.testing.assert_allclose(np.sort(found)[:, -n:], np.sort(expected)[:, -n:], rtol=1e-4)


def test_a_long_history_is_sampled_without_losing_weight(monkeypatch):
    monkeypatch.setattr(neighbours, "MAX_PARTNERS", 10)
    found = dense(neighbours.neighbour_tables(EVENTS, (0,)))
    assert 0.8 < found.sum() / links(0).sum() < 1
    assert np.count_nonzero(found) < 0.8 * np.count_nonzero(links(0))


def test_a_trend_counts_earlier_periods_by_their_age():
    trends, at = Trends.of(EVENTS), np.array([0.7, -1, 0.2, 0.7, 2])
    counts, moments, _ = trends.at(at)
    periods = np.searchsorted(trends.edges, TIMES)
    for time, found in zip(at, counts[moments], strict=True):
        ages = np.searchsorted(trends.edges, time) - 1 - periods
        assert (TIMES[ages >= 0] < time).all()
        for decay, row in zip(trends.decays, found, strict=True):
            expected = np.bincount(ITEMS[ages >= 0], float(decay) ** ages[ages >= 0], N_ITEMS)
            np.testing.assert_allclose(row, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("n_lists", [1, 5])
def test_the_blend_follows_its_formula(repeats, n_lists):
    rng = np.random.default_rng(1)
    vectors, scales = rng.normal(size=(N_ITEMS, 7)).astype("f4"), rng.random(N_ITEMS).astype("f4")
    choices = Choices(vectors, scales, np.bincount(ITEMS, minlength=N_ITEMS), np.ones(7))
    signals = Signals.of(EVENTS, Trends.of(EVENTS), repeats)
    gains = rng.uniform(0.5, 5, (signals.size, 2)).astype("f4")
    weights = np.outer([0, 1, 0, 0], rng.normal(0, 0.3, gains.size))
    queries = Queries(EVENTS.span(slice(0, n_lists)), np.full(n_lists, 2.0))
    found = Blend(signals, gains, np.ones((2, 4)), weights).chances(choices, queries)
    tables = dense(signals.neighbours).reshape(-1, N_ITEMS, N_ITEMS)
    for items, chances in zip(HISTORIES, found, strict=False):
        faded = signals.decays[:, None] ** np.arange(len(items))[::-1]
        own = np.array([np.bincount(items, row * (row >= 0.01), N_ITEMS) for row in faded])
        once = own.clip(max=1)
        tastes = (once[: signals.n_tastes] * scales @ vectors @ vectors.T).clip(0)
        linked = [once[decay] @ tables[at] / once[decay].sum() for at, decay in signals.links]
        x = np.vstack([tastes, linked, own[: 9 * repeats], choices.counts, signals.trends.latest])
        fractions, exponents = np.frexp(1 + x[:, None] * gains[:, :, None])
        logits = weights[1] @ (exponents + 2 * fractions - 2).reshape(gains.size, -1)
        expected = 2 ** np.floor(logits) * (1 + logits % 1)
        listable = repeats | (own[0] == 0)
        np.testing.assert_allclose(chances, expected / expected[listable].sum(), rtol=1e-3)
