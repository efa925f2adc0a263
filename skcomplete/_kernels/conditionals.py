"""The gaps of dense rows given their other cells, under a mixture of Gaussians."""

import numpy as np

from .compiling import Arrays, kernel

# A component with a smaller share of a row adds nothing to its variances.
MIN_SHARE = 1e-12


@kernel
def condition(rows: np.ndarray, start: int, stop: int, mixture: Arrays, out: Arrays) -> None:
    """With d = row - mean and precision P, the gaps G are N(-P_GG^-1 P_GO d_O, P_GG^-1).

    NaN is a gap, and ``constants`` are log weight + log det P / 2. For the rows from ``start``
    to ``stop``, writes each component's ``shares`` and its ``filled`` rows. The gaps' covariances,
    times those shares, are added to each row's ``variances`` and to the lower triangle of each
    component's ``spreads``.
    """
    (means, precisions, constants), (shares, filled, variances, spreads) = mixture, out
    n_components, width = means.shape
    places, apart = np.empty(width, np.int64), np.empty(width)
    roots, scratch = np.empty((n_components, width, width)), np.empty((width, width))
    for i in range(start, stop):
        n_gaps = 0
        for j in range(width):
            if np.isnan(rows[i, j]):
                places[n_gaps] = j
                n_gaps += 1
        gaps, top, total = places[:n_gaps], -np.inf, 0.0
        for k in range(n_components):
            for j in range(width):
                apart[j] = 0.0 if np.isnan(rows[i, j]) else rows[i, j] - means[k, j]
            log_density = _fill(apart, gaps, precisions[k], roots[k], scratch[0])
            for j in range(width):
                filled[k, i, j] = means[k, j] + apart[j]
            shares[i, k] = constants[k] + log_density
            top = max(top, shares[i, k])
        for k in range(n_components):
            shares[i, k] = np.exp(shares[i, k] - top)
            total += shares[i, k]
        for k in range(n_components):
            shares[i, k] /= total
            if shares[i, k] > MIN_SHARE:
                _add_inverse(roots[k], gaps, shares[i, k], (variances[i], spreads[k]), scratch)


@kernel
def _fill(
    apart: np.ndarray, gaps: np.ndarray, precision: np.ndarray, root: np.ndarray, pulls: np.ndarray
) -> float:
    """Solve for the gaps by Cholesky; ``root`` keeps the factor, with its diagonal inverted."""
    width, n_gaps, log_density = len(apart), len(gaps), 0.0
    for j in range(width):
        pulls[j] = 0.0
    for a in range(width):
        value = apart[a]
        if value != 0:
            for j in range(width):
                pulls[j] += value * precision[a, j]
    for j in range(width):
        log_density -= 0.5 * pulls[j] * apart[j]
    for a in range(n_gaps):
        right = -pulls[gaps[a]]
        for b in range(a + 1):
            entry = precision[gaps[a], gaps[b]]
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = entry * root[b, b]
                right -= root[a, b] * apart[gaps[b]]
            else:
                root[a, a] = 1 / np.sqrt(entry)
        apart[gaps[a]] = right * root[a, a]
        log_density += np.log(root[a, a]) + 0.5 * apart[gaps[a]] ** 2
    for a in range(n_gaps - 1, -1, -1):
        right = apart[gaps[a]]
        for b in range(a + 1, n_gaps):
            right -= root[b, a] * apart[gaps[b]]
        apart[gaps[a]] = right * root[a, a]
    return log_density


@kernel
def _add_inverse(
    root: np.ndarray, gaps: np.ndarray, share: float, out: Arrays, inverse: np.ndarray
) -> None:
    (variances, spread), n_gaps = out, len(gaps)
    for a in range(n_gaps):
        inverse[a, a] = root[a, a]
        for b in range(a + 1, n_gaps):
            entry = 0.0
            for c in range(a, b):
                entry -= root[b, c] * inverse[a, c]
            inverse[a, b] = entry * root[b, b]
        for b in range(a + 1):
            entry = 0.0
            for c in range(a, n_gaps):
                entry += inverse[a, c] * inverse[b, c]
            spread[gaps[a], gaps[b]] += share * entry
        variances[gaps[a]] += share * entry  # the last is on the diagonal
