"""A multinomial logit that turns an item's signals into its chance of being chosen.

    log2 chance = sum over signals x and scales g of w log2(1 + g x), less a constant

A user's weights w are linear in their traits: how many events they have, and how long ago the last
one was. A user without events has weights apart.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.signals import blend_signals
from .choices import Choices
from .events import Queries
from .signals import Signals


@dataclass(frozen=True)
class Blend:
    """The signals, and what each is worth."""

    signals: Signals
    gains: np.ndarray  # g above: signals by scales
    quantiles: np.ndarray  # traits by quantiles
    weights: np.ndarray  # gates by signals and scales

    def chances(self, choices: Choices, queries: Queries) -> np.ndarray:
        """Lists by items. Those that could be listed add up to 1, and NaN is yet to come."""
        weights = gates_of(traits_of(queries), self.quantiles) @ self.weights
        weights = weights.reshape(-1, *self.gains.shape).astype(np.float32)
        scores = np.empty((len(weights), len(choices.counts)), np.float32)
        blend_signals(*self.signals.read(choices, queries), self.gains, weights, scores)
        return scores


def traits_of(queries: Queries) -> np.ndarray:
    """Traits by lists."""
    events, at, counts = queries.events, queries.at, queries.counts
    if at is None:
        return counts[None]
    return np.array([counts, at - np.append(0, events.values)[events.indptr[1:]]])


def gates_of(traits: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """For each list: is the user new, are they known, and then each trait's rank from -1 to 1."""
    gates = np.empty((traits.shape[1], 2 + len(traits)))
    gates[:, 0], gates[:, 1] = traits[0] == 0, traits[0] > 0
    for at, (values, edges) in enumerate(zip(traits, quantiles, strict=True), 2):
        ranks = edges.searchsorted(values) + edges.searchsorted(values, "right")
        gates[:, at] = gates[:, 1] * (ranks / len(edges) - 1)
    return gates
