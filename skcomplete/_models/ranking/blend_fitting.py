"""Fit the blend to hidden events, by Newton's method on the penalised cross-entropy."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from ..._kernels.signals import OCTAVE_BITS, ONE_BITS
from ..._kernels.threads import run
from .blend import Blend, gates_of
from .signals import Signals

# In units of a signal's mean: with two scales, the fit can bend the logarithm.
SCALES = (0.3, 5)
# A trait enters by its rank among so many quantiles, so it has no unit and no outliers.
N_QUANTILES = 32
# The precision of the weights' prior, whose mean treats all signals alike.
RIDGE = 4.0
# The fit ends when a step promises less log-likelihood than this.
MAX_STEPS, TOLERANCE = 30, 1.0


class Examples(NamedTuple):
    """Some lists that each have a hit among their candidates."""

    found: np.ndarray  # lists by candidates by signals
    valid: np.ndarray  # False where a place holds no candidate
    hits: np.ndarray
    traits: np.ndarray


class _Design(NamedTuple):
    terms: np.ndarray  # lists by candidates by signals and scales
    gates: np.ndarray
    valid: np.ndarray
    targets: np.ndarray


def fit_blend(signals: Signals, parts: list[Examples]) -> Blend:
    """Without any example, the weights are the prior's."""
    totals, n_positive = np.zeros((2, signals.size))
    for found, *_ in parts:
        lines = found.reshape(-1, signals.size)
        totals += np.ones(len(lines), np.float32) @ lines
        n_positive += np.ones(len(lines), np.float32) @ (lines > 0)
    means = np.divide(totals, n_positive, out=np.ones(signals.size), where=n_positive > 0)
    gains = (np.array(SCALES) / means[:, None]).astype(np.float32)
    traits = np.hstack([np.ones((signals.n_traits, 1)), *(part.traits for part in parts)])
    shares = (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES
    quantiles = np.array([np.quantile(trait[traits[0] > 0], shares) for trait in traits])

    def design(part: Examples) -> _Design:
        terms = np.repeat(part.found, len(SCALES), axis=2) * gains.ravel() + 1
        # These are natural logarithms. The kernel's base 2 takes the same weights.
        terms = (terms.view(np.int32) - ONE_BITS).astype(np.float32)
        terms *= np.float32(np.log(2) / OCTAVE_BITS)
        # As in NDCG, a list with more hits counts for more, but not in proportion.
        targets = part.hits / np.sqrt(part.hits.sum(axis=1, keepdims=True), dtype=np.float32)
        gates = gates_of(part.traits, quantiles).astype(np.float32)
        return _Design(terms, gates, part.valid, targets)

    prior = np.zeros((2 + signals.n_traits, gains.size))
    prior[:2] = 1 / signals.size
    return Blend(signals, gains, quantiles, _newton(run(design, parts), prior) if parts else prior)


def _newton(designs: list[_Design], prior: np.ndarray) -> np.ndarray:
    """A step that does not lower the loss is halved."""
    n_gates, n_terms = prior.shape
    weights, step, best = prior, np.zeros(prior.shape), np.inf
    for _ in range(MAX_STEPS):
        trial = weights + step
        parts = run(partial(_derivatives, trial.astype(np.float32)), designs)
        loss, slope, curvature = (np.sum(part, 0, float) for part in zip(*parts, strict=True))
        loss += RIDGE * np.sum((trial - prior) ** 2) / 2
        if not loss < best:
            step /= 2
            continue
        weights, best, slope = trial, float(loss), (slope + RIDGE * (trial - prior)).ravel()
        curvature = curvature.reshape(n_gates, n_gates, n_terms, n_terms).transpose(0, 2, 1, 3)
        hessian = curvature.reshape(prior.size, -1) + RIDGE * np.eye(prior.size)
        step = -np.linalg.solve(hessian, slope).reshape(prior.shape)
        if -slope @ step.ravel() / 2 < TOLERANCE:
            return weights + step
    return weights


def _derivatives(weights: np.ndarray, design: _Design) -> tuple[float, np.ndarray, np.ndarray]:
    terms, gates, valid, targets = design
    logits = (terms @ (gates @ weights)[:, :, None])[:, :, 0]
    logs = log_softmax(np.where(valid, logits, -np.inf), axis=1)
    chances = np.exp(logs)[:, None]
    centred = terms - chances @ terms
    covariances = ((centred.transpose(0, 2, 1) * chances) @ centred).reshape(len(gates), -1)
    pairs = (gates[:, :, None] * gates[:, None]).reshape(len(gates), -1)
    pairs *= targets.sum(axis=1, keepdims=True)
    loss = -np.sum(targets[valid] * logs[valid], dtype=float)
    return loss, -gates.T @ (targets[:, None] @ centred)[:, 0], pairs.T @ covariances
