"""Settings and small fitted models that several test modules share."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations

os.environ["MPLBACKEND"] = "Agg"

# No deadline, because whichever example runs first compiles the kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(
    scope="session",
    params=[RegularMatrixCompleter, PartialMatrixCompleter],
    ids=["regular", "partial"],
)
def completer_class(request):
    return request.param


@pytest.fixture(scope="session")
def noisy_table() -> np.ndarray:
    """80 rows by 30 columns of rank 3 with noise and gaps. Read-only, since it is shared."""
    X = make_low_rank_observations(80, 30, rank=3, noise=0.1, random_state=0).X
    X.flags.writeable = False
    return X


@pytest.fixture(scope="session")
def fitted_completer(completer_class, noisy_table):
    """Either completer, fitted on `noisy_table`. Copy it before changing it."""
    return completer_class(random_state=0).fit(noisy_table)
