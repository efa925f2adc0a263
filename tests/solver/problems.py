"""Small problems, and how well a fit does on them."""

import numpy as np

from skcomplete import RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations


def problem(seed, *shape, **options):
    made = make_low_rank_observations(*shape, random_state=seed, **options)
    return made.X, made.truth


def fit(seed, X, **settings):
    return RegularMatrixCompleter(random_state=seed, **{"max_iter": 150} | settings).fit(X)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))
