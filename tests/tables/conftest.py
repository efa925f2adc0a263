"""A frame with every kind of column, whose true values are known."""

import numpy as np
import pandas as pd
import pytest

N_ROWS = 300


@pytest.fixture(scope="session")
def truth():
    rng = np.random.default_rng(0)
    group, size = rng.integers(3, size=N_ROWS), rng.normal(size=N_ROWS)

    def near(values):
        return values + 0.1 * rng.normal(size=N_ROWS)

    columns = {
        "name": [f"n{k}" for k in range(N_ROWS)],
        "length": near(size),
        "weight": near(np.exp(size / 2)).clip(0).astype(np.float32),
        "visits": pd.array(np.rint(near(3 * group)).astype(int), "Int16"),
        "colour": np.array(["red", "green", "blue"])[group],
        "code": pd.Categorical(np.array([10, 75, 20])[group]),
        "grade": pd.cut(near(size), [-9, -1, 0, 1, 9], labels=list("DCBA")),
        "large": pd.array(near(size) > 0, "boolean"),
        "zip": np.array(["02134", "10001", "94110"])[group],
        "seen": pd.date_range("2020-01-01", periods=N_ROWS),
        "patient_id": pd.array(10**18 + np.arange(N_ROWS), "Int64"),
    }
    return pd.DataFrame(columns, index=pd.Index(np.arange(N_ROWS) // 2, name="twice"))


@pytest.fixture(scope="session")
def frame(truth):
    """Shared, so copy it before changing it."""
    return truth.mask(np.random.default_rng(1).random(truth.shape) < 0.15)


@pytest.fixture
def skipped():
    return ["name", "seen", "patient_id"]
