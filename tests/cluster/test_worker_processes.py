"""Fits on a LocalCluster of two worker processes."""

import os

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete._dask.blocks import DaskBlocks
from skcomplete._dask.ratings import shuffle_ratings
from skcomplete._estimators.completers import fitting
from skcomplete._inputs.long import Target
from skcomplete.datasets import make_low_rank_observations
from tests.ratings.tables import fit, make_ratings, rmse

TRAIN, UNSEEN = make_ratings(300, 80, seen=0.3, noise=0.3)


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def ratings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ratings")
    dd.from_pandas(TRAIN.astype({"user": str}), npartitions=5).to_parquet(folder)
    return dd.read_parquet(folder)


@pytest.fixture(scope="module")
def fitted(ratings):
    return fit(ratings)


def after_each_sweep(monkeypatch, action):
    solve = fitting.solve

    def watched(blocks, settings, _, *rest):
        return solve(blocks, settings, lambda _: action(), *rest)

    monkeypatch.setattr(fitting, "solve", watched)


def test_the_error_is_that_of_the_local_fit(ratings, fitted):
    unseen = UNSEEN.astype({"user": str})
    assert rmse(fitted, unseen) == pytest.approx(rmse(fit(ratings.compute()), unseen), abs=0.002)
    predicted = fitted.predict(dd.from_pandas(unseen, npartitions=3))
    np.testing.assert_allclose(predicted.compute(), fitted.predict(unseen))


def test_each_worker_keeps_its_own_ratings_from_sweep_to_sweep(ratings):
    blocks, *_ = shuffle_ratings(ratings, (0, 1), Target(ratings["rating"]), "mean", None, False)
    homes = blocks.collect(lambda block: os.getpid())
    assert len(set(homes)) == 2
    for _ in range(30):
        assert blocks.sum(lambda block: ([os.getpid()],)) == (homes,)


@pytest.mark.slow
def test_exact_recovery_grows_neither_the_graph_nor_the_workers_memory(client, monkeypatch):
    scheduler, looks = client.cluster.scheduler, []

    def look():
        # The client's messages keep their order, so once this is done the sweep is released.
        (marker := client.submit(int, pure=False)).result()
        held = sum(worker.nbytes for worker in scheduler.workers.values())
        looks.append((len(scheduler.tasks), held))
        marker.release()

    after_each_sweep(monkeypatch, look)
    problem = make_low_rank_observations(600, 600, corruption="scaled", random_state=0)
    X = da.from_array(problem.X, (170, -1))
    completed = RegularMatrixCompleter(random_state=0).fit(X).predict(X).compute()
    assert np.linalg.norm(completed - problem.truth) < 1e-8 * np.linalg.norm(problem.truth)

    early, _, late = np.array_split(looks, 3)
    assert len(late) >= 4
    # Taking the hidden cells back adds the last sweep to the history of each partition, once.
    assert (late.max(axis=0) <= 1.5 * early.max(axis=0)).all()


@pytest.mark.slow
def test_partial_recovery_with_garbage_lines():
    problem = make_low_rank_observations(
        600, 600, oversampling=6, corruption="garbage", random_state=0
    )
    X = da.from_array(problem.X, (170, -1))
    fitted = PartialMatrixCompleter(random_state=0).fit(X)
    trusted, predicted = da.compute(fitted.trusted(X), fitted.predict(X))
    assert min(fitted.row_support_.mean(), fitted.column_support_.mean()) >= 0.97
    assert trusted.mean() >= 0.94
    assert np.mean(np.abs(predicted - problem.truth)[trusted] < 1e-6) >= 0.999


def spoiled(column, value):
    table = TRAIN.copy()
    table[column] = table[column].astype(type(value))
    table.loc[5000, column] = value
    return table


BAD_TABLES = {
    "infinity": spoiled("rating", np.inf),
    "text": spoiled("rating", "3,5"),
    "missing id": spoiled("item", np.nan),
    "repeat": pd.concat([TRAIN, TRAIN[TRAIN.user == 299][:1]], ignore_index=True),
    "only NaN": TRAIN.assign(rating=np.nan),
    "no rows": TRAIN[:0],
}


def message(function, *args, **keywords):
    with pytest.raises(ValueError) as raised:
        function(*args, **keywords)
    return str(raised.value)


@pytest.mark.parametrize("table", BAD_TABLES.values(), ids=BAD_TABLES)
def test_a_bad_table_gives_the_same_error_as_in_memory(table):
    lazy = dd.from_pandas(table, npartitions=4)
    assert message(fit, lazy, duplicates="error") == message(fit, table, duplicates="error")


@pytest.mark.parametrize(
    "X",
    [
        [[1, 2], [3, 4], [5, np.inf]],
        np.full((3, 2), np.nan),
        [["1", "2"], ["3", "4"], ["5", "n/a"]],
    ],
)
def test_a_bad_array_gives_the_same_error_as_in_memory(X):
    fit_array = RegularMatrixCompleter().fit
    assert message(fit_array, da.from_array(np.array(X), (1, -1))) == message(fit_array, X)


def test_killing_a_worker_in_mid_fit_does_not_change_the_answer(
    client, ratings, fitted, monkeypatch
):
    unseen = UNSEEN.astype({"user": str})
    expected = fitted.predict(unseen, return_std=True)
    victim = psutil.Process(min(client.run(os.getpid).values()))
    sweeps = []

    def kill_after_the_third():
        sweeps.append(None)
        if len(sweeps) == 3:
            victim.kill()

    after_each_sweep(monkeypatch, kill_after_the_third)
    np.testing.assert_array_equal(fit(ratings).predict(unseen, return_std=True), expected)
    assert len(sweeps) > 3
    assert not victim.is_running()


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1], ids=["Gauss-Newton", "light sweeps"])
def test_losing_a_worker_that_holds_row_factors_does_not_change_the_answer(
    client, noise, monkeypatch
):
    client.wait_for_workers(2)
    monkeypatch.setattr("skcomplete._solver.fit.LARGE_WORK", 0)
    problem = make_low_rank_observations(
        500, 400, rank=12, oversampling=6, noise=noise, random_state=0
    )
    X, model = da.from_array(problem.X, (170, -1)), RegularMatrixCompleter(12, random_state=0)
    local = model.fit(problem.X).predict(problem.X)
    expected = model.fit(X).predict(problem.X)
    assert np.std(expected - local) < 1e-8 + 0.05 * noise

    victim, passes = psutil.Process(min(client.run(os.getpid).values())), []
    update = DaskBlocks.update

    def kill_between_passes(*args):
        passes.append(None)
        if len(passes) == 15:
            victim.kill()
        return update(*args)

    monkeypatch.setattr(DaskBlocks, "update", kill_between_passes)
    np.testing.assert_array_equal(model.fit(X).predict(problem.X), expected)
    assert len(passes) > 15
    assert not victim.is_running()
