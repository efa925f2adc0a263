"""Pickles hold plain data and public names, and those of earlier releases still load."""

import copy
import datetime
import io
import pickle
from collections import ChainMap
from dataclasses import make_dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn import config_context

import skcomplete
from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter
from skcomplete._estimators.common.storage import schema
from skcomplete._estimators.common.storage.codecs import codec_of
from skcomplete._estimators.common.storage.labels import labels_from_state, labels_to_state
from skcomplete._estimators.common.storage.migrations import migrate
from tests.stored_models.make import make_records, predict

STORED = Path(__file__).with_name("stored_models")
PARIS = pd.Timestamp("2020-07-01 12:00", tz="Europe/Paris")
FORMAT_1_NAMES = ["regular", "partial", "ratings"]
NAMES = [*FORMAT_1_NAMES, "updated", "table", "seams", "features", "recommender", "clicks"]


class PlainUnpickler(pickle.Unpickler):
    """Loads NumPy arrays, Python's own values and the public estimators, and nothing else."""

    def find_class(self, module, name):
        if module == "skcomplete":
            assert name in skcomplete.__all__
        else:
            assert module.partition(".")[0] in ("numpy", "builtins", "datetime", "zoneinfo")
        return super().find_class(module, name)


def load(data):
    return PlainUnpickler(io.BytesIO(data)).load()


class Unopened:
    """Stands in for an estimator, and keeps its state as the file has it."""

    def __setstate__(self, state):
        self.state = state
        self.n_features_in_ = state["attributes"].get("n_features_in_")


class StateUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        return Unopened if module == "skcomplete" else super().find_class(module, name)


def stored_state(data):
    return StateUnpickler(io.BytesIO(data)).load()["model"].state


def keys(state):
    """Return the nesting of a state's keys, without the values."""
    if isinstance(state, Unopened):
        return keys(state.state)
    if isinstance(state, list) and (records := [own for own in state if isinstance(own, dict)]):
        return keys(dict(ChainMap(*records)))
    return {key: keys(value) for key, value in state.items()} if isinstance(state, dict) else None


def stored_file(name, number):
    return (STORED / f"{name}-format-{number}.pickle").read_bytes()


def predictions(record):
    return predict(record["model"], pd.DataFrame(record["X"]))


@pytest.fixture(scope="module")
def records():
    return make_records()


@pytest.mark.parametrize("name", [*NAMES, "series"])
def test_a_pickle_is_plain_and_predicts_the_same(records, name):
    record = load(pickle.dumps(records[name]))
    assert_array_equal(predictions(record), record["predicted"])


@pytest.mark.parametrize("name", [*NAMES, "series"])
def test_a_model_works_from_a_read_only_memory_map(records, name, tmp_path):
    joblib.dump(records[name], tmp_path / "model")
    record = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_allclose(predictions(record), record["predicted"], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "number"),
    [(name, 1) for name in FORMAT_1_NAMES]
    + [(name, number) for name in NAMES for number in range(2, schema.FORMAT + 1)]
    + [("timed", number) for number in range(3, schema.FORMAT + 1)]
    + [("series", number) for number in range(4, schema.FORMAT + 1)],
)
def test_stored_models_of_every_format_predict_what_they_did(name, number):
    record = load(stored_file(name, number))
    for loaded in record, load(pickle.dumps(record)):
        assert_allclose(predictions(loaded), record["predicted"], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", [*NAMES, "series"])
def test_the_keys_change_only_with_the_format(records, name):
    written = stored_state(pickle.dumps(records[name]))
    assert keys(written) == keys(stored_state(stored_file(name, schema.FORMAT)))


@pytest.mark.parametrize("name", ["regular", "partial"])
def test_a_format_1_completer_opens_whole(name):
    data = stored_file(name, 1)
    model, old = load(data)["model"], stored_state(data)["attributes"]
    defaults = type(model)().get_params()
    assert model.get_params() == {
        parameter: (defaults | old)[parameter] for parameter in model.get_params()
    }
    assert model.history_ == [entry | {"stop": None} for entry in old["history_"]]
    assert (model.n_iter_, model.n_features_in_) == (old["n_iter_"], old["n_features_in_"])
    assert model.noise_std_ == old["_model"]["noise_std"]
    assert_array_equal(model.row_factors_, old["row_factors_"])
    assert_array_equal(model.feature_names_in_, old["_labels"]["values"])
    if name == "partial":
        assert_array_equal(model.row_support_, old["_row_support"])
        assert_array_equal(model.column_support_, old["_model"]["columns"]["support"])
    assert model.__getstate__()["attributes"].keys() == model.get_params().keys()


def test_a_format_1_regressor_knows_what_was_rated_and_takes_more():
    record = load(stored_file("ratings", 1))
    model, X = record["model"], pd.DataFrame(record["X"])
    lists = model.recommend(X.user.unique(), n=100)
    assert len(lists.merge(X)) == 0
    assert len(lists) + len(X) == X.user.nunique() * X.item.nunique()
    history, theirs = model.completer_.history_, X[:5].assign(user=1000)
    assert model.partial_fit(theirs, [5] * 5).completer_.history_ == history  # No full refit yet.
    assert len(model.completer_.row_factors_) == X.user.nunique() + 1
    assert model.__getstate__()["attributes"].keys() == model.get_params(deep=False).keys()


def test_an_unfitted_estimator_of_format_1_opens():
    model = RegularMatrixCompleter.__new__(RegularMatrixCompleter)
    parameters = RegularMatrixCompleter(3).get_params()
    model.__setstate__({"format": 1, "attributes": parameters})
    assert vars(model) == parameters


@pytest.mark.parametrize("name", FORMAT_1_NAMES)
def test_a_migration_leaves_its_input_as_it_was(name):
    state = stored_state(stored_file(name, 1))
    before = keys(state)
    assert migrate(state, schema.FORMAT)["format"] == schema.FORMAT
    assert keys(state) == before


@pytest.mark.parametrize("name", NAMES)
def test_all_that_a_fit_learns_goes_through_the_schema(records, name):
    model = records[name]["model"]
    loaded = load(pickle.dumps(model))
    assert model.__getstate__()["attributes"].keys() == model.get_params(deep=False).keys()
    assert vars(loaded).keys() == vars(model).keys()
    ours, theirs = (getattr(each, "completer_", None) or each for each in (model, loaded))
    assert_equal(theirs.__getstate__(), ours.__getstate__())


def test_a_field_can_be_renamed_added_or_dropped_without_a_migration(monkeypatch):
    Old = make_dataclass("Old", ["dof", "unused"])
    New = make_dataclass("New", ["student_dof", "twice", ("flag", bool, True)])
    monkeypatch.setitem(schema.KEYS, New, {"student_dof": "dof"})
    monkeypatch.setitem(schema.OLDER, New, {"twice": lambda record: 2 * record["dof"]})
    new = codec_of(New)
    assert new.load(codec_of(Old).store(Old(4, 0))) == New(4, 8, True)
    with pytest.raises(ValueError, match="damaged: it has no entry 'dof'"):
        new.load({})


def test_a_parameter_newer_than_the_file_gets_its_default(records):
    state = records["partial"]["model"].__getstate__()
    del state["attributes"]["untrusted"]
    model = PartialMatrixCompleter.__new__(PartialMatrixCompleter)
    model.__setstate__(state)
    assert model.untrusted == "estimate"


def test_what_the_caller_set_or_cleared_stays_so(fitted_completer, noisy_table):
    model = copy.copy(fitted_completer).set_output(transform="pandas")
    model.note, model.row_factors_ = "nightly", None
    loaded = load(pickle.dumps(model))
    assert (loaded.note, loaded.row_factors_) == ("nightly", None)
    pd.testing.assert_frame_equal(loaded.transform(noisy_table), model.transform(noisy_table))


def test_requests_for_metadata_are_stored_as_plain_data():
    with config_context(enable_metadata_routing=True):
        completer = RegularMatrixCompleter().set_predict_request(return_std=True)
        model = RatingRegressor(completer).set_score_request(sample_weight="weight")
    loaded = load(pickle.dumps(model))
    assert loaded.get_metadata_routing().score.requests == {"sample_weight": "weight"}
    expected = {"cells": None, "return_std": True}
    assert loaded.completer.get_metadata_routing().predict.requests == expected


@pytest.mark.parametrize("name", NAMES)
def test_a_newer_format_is_refused(records, name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "FORMAT", schema.FORMAT + 1)
        data = pickle.dumps(records[name])
    with pytest.raises(ValueError, match=f"format {schema.FORMAT + 1} by a newer.*Upgrade"):
        pickle.loads(data)


def test_a_completer_keeps_no_observed_value_but_the_median(fitted_completer, noisy_table):
    data = pickle.dumps(fitted_completer)
    values = noisy_table[~np.isnan(noisy_table)]
    assert {value for value in values if value.tobytes() in data} <= {np.median(values)}


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(3, name="item"),
        pd.Index(["b", "a", None]),
        pd.Index(["b", "a"], dtype="string[pyarrow]"),
        pd.Index(["b", "a"], dtype="string[python]"),
        pd.Index(["b", "a"], dtype=pd.ArrowDtype(pa.string())),
        pd.Index(["b", "a"], dtype=pd.ArrowDtype(pa.large_string())),
        pd.Index(["b", 1, (2, 3)], dtype=object),
        pd.Index([2**63 + 1, 5], dtype="uint64"),
        pd.Index([2**53 + 1, None], dtype="Int64"),
        pd.CategoricalIndex(["b", "a"], categories=["c", "b", "a"], ordered=True),
        pd.MultiIndex.from_product([["rating"], [3, 1]], names=[None, "film"]),
        pd.interval_range(0, 3),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.date_range("2020-01-01", periods=3),
        pd.date_range("2020-01-01", periods=3, tz="UTC"),
        pd.date_range("2020-03-28", periods=3, tz="Europe/Paris"),
        pd.date_range("2020-03-28", periods=3, tz="+05:30"),
        pd.to_timedelta([1, 2], unit="h"),
        pd.Index([PARIS], dtype=pd.ArrowDtype(pa.timestamp("us", "Europe/Paris"))),
        pd.Index([pd.Timedelta("1h")], dtype=pd.ArrowDtype(pa.duration("ns"))),
        pd.Index(["total", PARIS, PARIS.to_pydatetime(), (1, PARIS), pd.NaT, pd.NA], name=PARIS),
        pd.Index([pd.Period("2020-01"), pd.Interval(0, 1), datetime.date(2020, 1, 1)]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_of_every_type_survive_as_plain_data(labels):
    loaded = labels_from_state(load(pickle.dumps(labels_to_state(labels))))
    assert loaded.equals(labels)
    assert (loaded.dtype, loaded.names) == (labels.dtype, labels.names)


@pytest.mark.parametrize("zone", [tz.gettz("Asia/Tokyo"), tz.tzoffset(None, 3600), tz.UTC], ids=str)
def test_a_zone_of_another_library_keeps_its_instants_and_clock_times(zone):
    labels = pd.date_range("2020-03-28", periods=3, tz=zone)
    loaded = labels_from_state(load(pickle.dumps(labels_to_state(labels))))
    assert [label.isoformat() for label in loaded] == [label.isoformat() for label in labels]


def test_an_arrow_dictionary_is_stored_as_its_values():
    labels = pd.Index(pd.arrays.ArrowExtensionArray(pa.array(["b", "a"]).dictionary_encode()))
    state = load(pickle.dumps(labels_to_state(labels)))
    assert labels_from_state(state).dtype == pd.ArrowDtype(pa.string())
    for dtype in state["dtype"], str(labels.dtype):  # The second is what format 1 holds.
        assert labels_from_state(state | {"dtype": dtype}).tolist() == ["b", "a"]


@pytest.mark.parametrize("name", [name for name in skcomplete.__all__ if name[0].isupper()])
def test_a_class_is_pickled_by_its_public_name(name):
    cls = getattr(skcomplete, name)
    assert type(cls.__module__) is str
    for protocol in range(2, pickle.HIGHEST_PROTOCOL + 1):
        data = pickle.dumps(cls(), protocol)
        assert b"skcomplete._" not in data
        assert type(load(data)) is cls
