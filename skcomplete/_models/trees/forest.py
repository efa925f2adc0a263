"""Extremely randomised trees, held as plain arrays so that they can be stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context

from ..._kernels.trees import find_leaves

N_TREES = 32
# A split tries this share of the features.
FEATURE_SHARE = 0.5
# scikit-learn's trees compute in float32.
MAX_FEATURE = 1e30


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees, one tree after another."""

    roots: np.ndarray
    children: np.ndarray  # nodes by (left, right)
    features: np.ndarray  # negative at a leaf
    thresholds: np.ndarray
    values: np.ndarray  # a leaf's class, or its mean

    @classmethod
    def of_classes(cls, X: np.ndarray, y: np.ndarray) -> "Forest":
        """X is standardised, and y holds classes from 0."""
        from sklearn.tree import ExtraTreeClassifier  # slow to import

        trees = _grown(ExtraTreeClassifier, X, y, [None] * N_TREES)
        # Equal rows of different classes share a leaf. Its vote is drawn, to keep their shares.
        shares = np.concatenate([tree.value[:, 0] for tree in trees]).cumsum(axis=1)
        drawn = np.sum(shares[:, :-1] <= np.random.default_rng(0).random((len(shares), 1)), axis=1)
        return cls._of(trees, np.unique(y)[drawn].astype(np.int16))

    @classmethod
    def of_numbers(cls, X: np.ndarray, y: np.ndarray) -> tuple["Forest", np.ndarray]:
        """Bag the trees. Also return each row's mean over the trees that did not see it."""
        from sklearn.tree import ExtraTreeRegressor

        counts = np.random.default_rng(0).multinomial(len(y), np.full(len(y), 1 / len(y)), N_TREES)
        trees = _grown(ExtraTreeRegressor, X, y, counts.astype(float), min_samples_leaf=2)
        forest = cls._of(trees, np.concatenate([tree.value[:, 0, 0] for tree in trees]))
        unseen = counts == 0
        totals = np.sum(forest._reached(X) * unseen, axis=0)
        return forest, totals / np.maximum(unseen.sum(axis=0), 1)

    @classmethod
    def _of(cls, trees: list[Any], values: np.ndarray) -> "Forest":
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [
            np.column_stack([tree.children_left, tree.children_right]) + root
            for tree, root in zip(trees, roots, strict=True)
        ]
        return cls(
            roots,
            np.concatenate(children).astype(np.int32),
            np.concatenate([tree.feature for tree in trees]).astype(np.int32),
            np.concatenate([tree.threshold for tree in trees]),
            values,
        )

    def votes(self, X: np.ndarray, n_classes: int) -> np.ndarray:
        """Return each class's share of the trees, for every row."""
        places = self._reached(X) + n_classes * np.arange(len(X))
        votes = np.bincount(places.ravel(), minlength=n_classes * len(X))
        return votes.reshape(len(X), n_classes) / len(self.roots)

    def means(self, X: np.ndarray) -> np.ndarray:
        return self._reached(X).mean(axis=0)

    def _reached(self, X: np.ndarray) -> np.ndarray:
        leaves = np.empty((len(self.roots), len(X)), np.int32)
        nodes = self.roots, self.children, self.features, self.thresholds
        find_leaves(as_float32(X), nodes, leaves)
        return self.values[leaves]


@dataclass(frozen=True)
class Correction:
    """Trees that correct a standardised estimate, as far as their error on unseen rows earns."""

    forest: Forest
    weight: float
    reach: np.ndarray  # the lowest and the highest estimate that the trees saw

    @classmethod
    def fit(cls, X: np.ndarray, estimates: np.ndarray, y: np.ndarray) -> "Correction | None":
        """The weight is that of least squares, as in stacking."""
        forest, unseen = Forest.of_numbers(X, y)
        apart = unseen - estimates
        along, length = float(apart @ (y - estimates)), float(apart @ apart)
        reach = np.array([estimates.min(), estimates.max()])
        return cls(forest, min(along / length, 1), reach) if along > 0 else None

    def change(self, X: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Trees cannot extrapolate, so an estimate keeps what it has beyond their reach."""
        return self.weight * (self.forest.means(X) - estimates.clip(*self.reach))


def _grown(kind: Any, X: np.ndarray, y: np.ndarray, weights: Any, **settings: int) -> list[Any]:
    """scikit-learn's own forests take longer to check a small tree than to grow it."""
    X, rng = as_float32(X), np.random.RandomState(0)
    tree = kind(max_features=FEATURE_SHARE, random_state=rng, **settings)
    with config_context(skip_parameter_validation=True, assume_finite=True):
        return [tree.fit(X, y, own, check_input=False).tree_ for own in weights]


def as_float32(X: np.ndarray) -> np.ndarray:
    return X.clip(-MAX_FEATURE, MAX_FEATURE).astype(np.float32, order="C")
