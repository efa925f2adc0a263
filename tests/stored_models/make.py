"""Store a small fitted model of each estimator, with its predictions, in the current format.

Run `python -m tests.stored_models.make` after raising `schema.FORMAT`. Files of released formats
stay as they are: that they still load and predict the same is the compatibility test.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from skcomplete import (
    PartialMatrixCompleter,
    RatingRegressor,
    Recommender,
    RegularMatrixCompleter,
    SeriesImputer,
    TableImputer,
)
from skcomplete._estimators.common.storage.schema import FORMAT
from skcomplete.datasets import make_low_rank_observations


def predict(model, X):
    """Return what a model makes of X, as an array of numbers."""
    if isinstance(model, TableImputer):
        return pd.get_dummies(model.transform(X)).to_numpy(float)
    if isinstance(model, Recommender):
        lists = model.recommend(X.user.unique(), n=3), model.similar_items(X.item.unique(), n=3)
        return np.concatenate([each.score for each in lists])
    return np.array(model.predict(X, return_std=True))


def series_case():
    rng, years = np.random.default_rng(0), np.arange(1700, 1960, 2)
    walks = np.exp(rng.normal(0, 0.1, (130, 2)).cumsum(axis=0))
    X = (
        pd.DataFrame(walks, columns=["a", "b"])
        .mask(rng.random(walks.shape) < 0.2)
        .assign(year=years)
    )
    return SeriesImputer(time_column="year", random_state=0).fit(X), X[60:].drop([70, 71])


def make_records():
    """Return a model, its input and what it predicted, by name. Inputs are plain dicts."""
    X = make_low_rank_observations(
        40, 20, rank=2, noise=0.1, corruption="garbage", random_state=0
    ).X
    wide = pd.DataFrame(X, columns=[f"item {k}" for k in range(20)])
    clean = wide.mask(wide.abs() > 5).dropna(how="all")
    long = clean.rename_axis("user").reset_index().melt("user", var_name="item").dropna()
    pairs = long[["user", "item"]]
    stars = np.clip(np.round(3 + long["value"]), 1, 5)
    early = pairs.user < 35
    updated = RatingRegressor(PartialMatrixCompleter(random_state=0))
    updated.fit(pairs[early], stars[early]).partial_fit(pairs[~early], stars[~early])
    recommender = Recommender().fit(pairs[early], stars[early]).partial_fit(pairs[~early])
    log = pairs.assign(day=pd.to_datetime(long["value"].rank(), unit="D", utc=True))
    timed = Recommender(time_column="day", repeats=True).fit(pd.concat([log[early], log[:40]]))
    described = pairs.assign(
        age=(20.0 + pairs.user).mask(pairs.user == 3),
        shelf=np.where(stars.groupby(pairs.item).transform("mean") > 3, "top", "low"),
    )
    known = early & (pairs.item != "item 7")
    with_features = RatingRegressor(user_features=["age"], item_features=["shelf"])
    mixed = clean.iloc[:, :3].abs().set_axis(["a", "b", "c"], axis=1).reset_index(drop=True)
    mixed = mixed.assign(
        count=np.where(mixed.index % 7, np.rint(3 * mixed.a.fillna(1)), -999).astype(int),
        level=[None if np.isnan(b) else "high" if b > 0.5 else "low" for b in mixed.b],
        name=[f"row {k}" for k in mixed.index],
        shelf_id=mixed.c.rank().fillna(0) // 3,
    )
    imputer = TableImputer(missing_values=-999, bounds={"c": (0.1, None)}).fit(mixed)
    rows, columns = np.indices((60, 40))
    whole = make_low_rank_observations(
        60, 40, rank=2, oversampling=99, noise=0.05, random_state=0
    ).X
    merged = np.where(rows < 20, columns < 10, (columns >= 10) & (np.abs(rows - columns - 15) < 12))
    linked = pd.DataFrame(np.where(merged, whole, np.nan)).add_prefix("item ")
    cases = {
        "seams": (PartialMatrixCompleter(random_state=0).fit(linked), linked),
        "regular": (RegularMatrixCompleter(random_state=0).fit(clean), clean),
        "partial": (PartialMatrixCompleter(random_state=0).fit(wide), wide),
        "ratings": (RatingRegressor().fit(pairs, stars), pairs),
        "updated": (updated, pairs),
        "table": (imputer, mixed),
        "features": (with_features.fit(described[known], stars[known]), described),
        "recommender": (recommender, pairs),
        "timed": (timed.partial_fit(log[~early]), pairs),
        "clicks": (Recommender().fit(pairs), pairs),
        "series": series_case(),
    }
    return {
        name: {
            "model": model,
            "X": {label: column.tolist() for label, column in X.items()},
            "predicted": predict(model, X),
        }
        for name, (model, X) in cases.items()
    }


if __name__ == "__main__":
    for name, record in make_records().items():
        path = Path(__file__).with_name(f"{name}-format-{FORMAT}.pickle")
        with path.open("xb") as file:
            pickle.dump(record, file, protocol=4)
        print(f"Wrote {path.name}")
