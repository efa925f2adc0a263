"""Fills that are off tenfold come with the advice to take logarithms, and no others do."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skcomplete import RegularMatrixCompleter
from tests.containers import as_sparse


def with_gaps(table):
    return np.where(np.random.default_rng(1).random(table.shape) < 0.2, np.nan, table)


RNG = np.random.default_rng(0)
LOGS = with_gaps(RNG.normal(0, 2.5, (300, 1)) + RNG.normal(0, 0.5, (300, 6)))


@pytest.mark.parametrize("container", [np.asarray, as_sparse])
def test_replicates_of_very_different_amounts_are_warned_of(completer_class, container):
    with pytest.warns(UserWarning, match="off tenfold.*logarithms"):
        completer_class(random_state=0).fit(container(np.exp(LOGS)))


def test_the_warning_names_the_column():
    frame = pd.DataFrame(LOGS).add_prefix("x").assign(x2=np.exp(LOGS[:, 2]))
    with pytest.warns(UserWarning, match=r"such as \['x2'\]"):
        RegularMatrixCompleter(random_state=0).fit(frame)


QUIET = {
    "the logarithms": LOGS,
    "exact": with_gaps(np.outer(RNG.lognormal(0, 2, 100), RNG.lognormal(size=30))),
    "shares": with_gaps(RNG.random((300, 6))),
    "mostly zero": np.exp(LOGS) * (RNG.random(LOGS.shape) < 0.4),
    "a few spikes": (20 + LOGS) * np.where(RNG.random(LOGS.shape) < 0.03, 100, 1),
}


@pytest.mark.parametrize("name", QUIET)
def test_other_tables_are_not(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        RegularMatrixCompleter(random_state=0).fit(QUIET[name])
    assert not [warning for warning in caught if "logarithms" in str(warning.message)]
