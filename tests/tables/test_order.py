"""The names describe the output, and levels keep their values and their order."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_union

from skcomplete import TableImputer
from tests.marks import slow

pytestmark = pytest.mark.filterwarnings("error")
Z = np.random.default_rng(0).normal(size=100)
RANKS, GAPS = np.digitize(Z, [-0.5, 0.5]), np.arange(100) % 7 == 3
SIZES = ["S", "M", "L", "XL"]
SIZE = pd.Series(pd.Categorical.from_codes(RANKS, SIZES, ordered=True)).mask(GAPS)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("add_indicator", [True, *slow(False)])
def test_the_names_describe_the_output_in_any_order_of_columns(container, add_indicator):
    X = pd.DataFrame({"age": 40 + Z, "pay": np.where(GAPS, np.nan, 900 + Z), "z": Z[::-1]})
    imputer = TableImputer(add_indicator=add_indicator)
    union, swapped = make_union(imputer).fit(container(X)), container(X[["z", "age", "pay"]])
    assert_array_equal(union.transform(swapped), union.transform(container(X)))
    assert_array_equal(imputer.fit(X).transform(swapped).columns, imputer.get_feature_names_out())


@pytest.mark.parametrize("ordered", [False, True])
def test_an_arrow_dictionary_keeps_its_levels(ordered):
    levels = pa.array(SIZE if ordered else SIZE.cat.as_unordered())
    X = pd.DataFrame({"z": Z, "size": pd.arrays.ArrowExtensionArray(levels)})
    imputer = TableImputer().fit(X)
    assert imputer.column_kinds_["size"] == ("ordered" if ordered else "category")
    for batch in X, X[3:5], X[3:4]:
        filled = imputer.transform(batch)["size"]
        assert filled.dtype == X["size"].dtype and not filled.hasnans
        assert pa.array(filled).to_pandas().cat.categories.tolist() == SIZES


def test_an_enum_has_the_same_codes_in_every_batch():
    X = pl.DataFrame({"z": Z, "size": pl.from_pandas(SIZE).cast(pl.String).cast(pl.Enum(SIZES))})
    imputer = TableImputer().set_output(transform="pandas").fit(X)
    for batch in X, X[3:5], X[3:4]:
        assert imputer.transform(batch)["size"].dtype == SIZE.dtype


PRECISIONS = {
    "float64": lambda dose: dose,
    "float32": lambda dose: dose.astype("f4"),
    "widened": lambda dose: dose.astype("f4").astype(float),
    "category of float32": lambda dose: dose.astype("f4").astype("category"),
}


@pytest.mark.parametrize("fitted", PRECISIONS.values(), ids=PRECISIONS)
def test_a_level_stays_one_level_in_any_precision(fitted):
    dose = pd.Series(np.array([0.1, 0.5, 0.7])[RANKS]).mask(GAPS)
    imputer = TableImputer(categorical=["dose"]).fit(pd.DataFrame({"z": Z, "dose": fitted(dose)}))
    for later in PRECISIONS.values():
        X = pd.DataFrame({"z": Z, "dose": later(dose)})
        filled = imputer.transform(X).dose
        assert filled.dtype == X.dose.dtype and set(filled) == set(X.dose.dropna())
    alone = imputer.transform(pd.DataFrame({"z": Z, "dose": fitted(dose)})[(RANKS == 1) | GAPS])
    assert set(alone.dose) <= set(fitted(dose))


@pytest.mark.parametrize("tick", ["x", True, 1.0])
def test_a_tick_box_warns(tick):
    X = pd.DataFrame({"z": Z, "smokes": [tick if z > 0.3 else None for z in Z]})
    with pytest.warns(UserWarning, match="'smokes' holds one value and gaps"):
        TableImputer().fit(X)


@pytest.mark.parametrize("was", ["Int64", "string", "boolean"])
def test_an_arrow_column_that_was_replaced_is_read_as_it_is_now(was):
    saved = pd.DataFrame({"z": Z, "price": pd.Series(RANKS > 0).astype(was)}, Z.argsort())
    table = pa.Table.from_pandas(saved).set_column(1, "price", pa.array(2 * Z, mask=GAPS))
    filled = TableImputer().fit_transform(table)
    assert filled.index.equals(saved.index)
    assert filled.price.to_numpy() == pytest.approx(2 * Z, abs=1e-3)


def test_a_polars_column_of_objects_is_filled():
    doubled = pl.Series(np.where(GAPS, None, 2 * Z).tolist(), dtype=pl.Object)
    filled = TableImputer().fit_transform(pl.DataFrame({"z": Z, "w": doubled}))["w"]
    assert filled.dtype == pl.Object and filled.to_list() == pytest.approx(2 * Z, abs=1e-3)
