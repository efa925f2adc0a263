"""Series with a known structure, and gaps of each kind."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def sensors(n_steps, n_series, seed=0, noise=0.2):
    """Two shared drifts and a cycle of 24 steps, with a drift and noise of each sensor's own."""
    rng = np.random.default_rng(seed)
    loadings, phases = rng.normal(size=(2, n_series)), rng.random(n_series)
    drifts = lfilter([0.3], [1, -0.95], rng.normal(size=(n_steps, 2 + n_series)), axis=0)
    cycle = np.sin(2 * np.pi * (np.arange(n_steps)[:, None] / 24 + phases))
    return rng.normal(drifts[:, :2] @ loadings + 0.3 * drifts[:, 2:] + cycle, noise)


def gaps_of(kind, shape, seed=0):
    rng, blocks = np.random.default_rng(seed), np.arange(shape[0])
    if kind == "cells":
        return rng.random(shape) < 0.15
    if kind == "outages":
        return rng.random(shape)[blocks // 15] < 0.15
    return np.broadcast_to(rng.random((shape[0], 1))[blocks // 3] < 0.15, shape)


def interpolated(X):
    return pd.DataFrame(X).interpolate(limit_direction="both").to_numpy()


def error(filled, truth, gaps):
    return np.sqrt(np.mean((np.asarray(filled) - truth)[gaps] ** 2))
