"""Anderson extrapolation: start each sweep where the last few suggest they are heading."""

import numpy as np

MEMORY = 4
# Damping, relative to the last step's size, for the small least-squares problem.
DAMPING = 1e-3
# The history is dropped when a step's square grows this much: the sweeps are not yet linear.
RESTART = 1.0


class Extrapolation:
    def __init__(self) -> None:
        self.results: list[np.ndarray] = []
        self.steps: list[np.ndarray] = []
        self.products = np.zeros((0, 0))

    def next_start(self, result: np.ndarray, step: np.ndarray) -> np.ndarray:
        """``step`` is the sweep's result less its start, scaled so that its norm is meaningful."""
        step = step.ravel()
        size = float(step @ step)
        kept = min(len(self.steps), MEMORY)
        if kept and (size > RESTART * self.products[-1, -1] or len(step) != len(self.steps[0])):
            kept = 0
        first = len(self.steps) - kept
        self.results, self.steps = [*self.results[first:], result], [*self.steps[first:], step]
        products = np.pad(self.products[first:, first:], (0, 1))
        products[-1] = products[:, -1] = [earlier @ step for earlier in self.steps]
        self.products = products
        if kept == 0 or size == 0:
            return result
        damped = products / size + DAMPING * np.diag(np.append(np.diag(products)[:-1] / size, 0))
        shares = np.linalg.solve(damped, np.ones(kept + 1))
        start = result.copy()
        for share, earlier in zip(shares[:-1] / shares.sum(), self.results, strict=False):
            start += share * (earlier - result)
        return start
