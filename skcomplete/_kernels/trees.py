"""Send rows down decision trees."""

import numpy as np

from .compiling import Arrays, kernel


@kernel
def find_leaves(X: np.ndarray, nodes: Arrays, out: np.ndarray) -> None:
    """``out`` is trees by rows. A leaf has a negative feature."""
    roots, children, features, thresholds = nodes
    for tree in range(len(roots)):
        for row in range(len(X)):
            node = roots[tree]
            while features[node] >= 0:
                node = children[node, int(X[row, features[node]] > thresholds[node])]
            out[tree, row] = node
