"""Long tables whose answer is known, and what tests ask of a model fitted on them."""

import numpy as np
import pandas as pd

from skcomplete import RatingRegressor, RegularMatrixCompleter

PAIR = ["user", "item"]


def make_ratings(n_users=60, n_items=40, *, seen=0.5, noise=0.1, seed=0):
    """Return shuffled rows of user, item, rating and truth: those seen, and all the others."""
    rng = np.random.default_rng(seed)
    truth = 3 + rng.normal(size=(n_users, 2)) @ rng.normal(size=(2, n_items))
    truth += rng.normal(size=(n_users, 1)) + rng.normal(size=n_items)
    users, items = np.divmod(rng.permutation(truth.size), n_items)
    table = pd.DataFrame({"user": users, "item": items, "truth": truth[users, items]})
    table.insert(2, "rating", table.truth + noise * rng.normal(size=len(table)))
    n_seen = round(seen * len(table))
    return table[:n_seen], table[n_seen:]


def fit(table, completer=None, **parameters):
    completer = completer or RegularMatrixCompleter(rank=2, random_state=0)
    return RatingRegressor(completer, **parameters).fit(table[PAIR], table.rating)


def rmse(model, table):
    return np.sqrt(np.mean((model.predict(table[PAIR]) - table.truth) ** 2))


def behaviour(model, table):
    """Return predictions, their std and full lists as one array, to compare two models by."""
    lists = model.recommend(table.user.unique(), n=1000)
    return np.concatenate([*model.predict(table[PAIR], return_std=True), lists.score])
