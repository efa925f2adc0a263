"""The error in the gaps as more and more cells hold gross errors, beside robust PCA."""

import warnings
from pathlib import Path

import numpy as np

from skcomplete import RegularMatrixCompleter

from .report import print_table

SHARES = 0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25
SIZES = 10, 1000
N_INSTANCES = 5
# Multiples of the penalty of Candes, Li, Ma and Wright (2011). The peer gets its best on the gaps.
PENALTIES = 0.5, 0.75, 1, 1.5, 2


def instance(share: float, size: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """400 x 60 of rank 3 with noise 0.1 and a tenth missing. Spikes are 1 to 3 sizes large."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(400, 3)) @ rng.normal(size=(3, 60))
    spikes = size * rng.uniform(1, 3, truth.shape) * rng.choice([-1, 1], truth.shape)
    X = rng.normal(truth, 0.1) + np.where(rng.random(truth.shape) < share, spikes, 0)
    return np.where(rng.random(truth.shape) < 0.1, np.nan, X), truth


def robust_pca(X: np.ndarray, multiple: float) -> np.ndarray:
    """Principal component pursuit by alternating directions, with no penalty in the gaps."""
    is_seen = ~np.isnan(X)
    data, penalty = np.nan_to_num(X), multiple / np.sqrt(max(X.shape) * is_seen.mean())
    sparse, multipliers = np.zeros((2, *X.shape))
    for threshold in np.geomspace(np.linalg.norm(data, 2), 0.01, 200):
        left, values, right = np.linalg.svd(data - sparse + threshold * multipliers, False)
        low_rank = left * (values - threshold).clip(0) @ right
        rest = data - low_rank + threshold * multipliers
        kept = is_seen * rest.clip(-penalty * threshold, penalty * threshold)
        sparse, multipliers = rest - kept, kept / threshold
    return low_rank


def _measure(share: float, size: float, seed: int) -> list[float]:
    X, truth = instance(share, size, seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = RegularMatrixCompleter(n_threads=1, random_state=seed).fit_transform(X)
    fills = ours, *(robust_pca(X, multiple) for multiple in PENALTIES)
    errors = [np.sqrt(np.mean((fill - truth)[np.isnan(X)] ** 2)) for fill in fills]
    return [errors[0], min(errors[1:]), bool(caught)]


def spikes(plot: Path | None = None) -> None:
    found = np.array(
        [
            [[_measure(share, size, n) for n in range(N_INSTANCES)] for size in SIZES]
            for share in SHARES
        ]
    )
    medians, n_warned = np.median(found[..., :2], axis=2), found[..., 2].sum(axis=2)
    names = "skcomplete", "robust PCA"
    header = [f"size {size}: {name}" for size in SIZES for name in (*names, "warned")]
    rows = (
        [f"{share:.0%}", *(f"{a:.3f} | {b:.3f} | {n:.0f}" for (a, b), n in zip(*own, strict=True))]
        for share, *own in zip(SHARES, medians, n_warned, strict=True)
    )
    print_table(f"Spikes: median error of {N_INSTANCES} instances", ["spikes", *header], rows)
    if plot:
        _draw(medians, names, plot)


def _draw(medians: np.ndarray, names: tuple[str, str], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, PercentFormatter

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    panels = figure.subplots(1, len(SIZES), sharey=True)
    for axes, size, errors in zip(panels, SIZES, medians.transpose(1, 2, 0), strict=True):
        for name, marker, own in zip(names, "os", errors, strict=True):
            axes.plot(SHARES, own, marker=marker, label=name)
        axes.set(yscale="log", xlabel="cells with a spike", title=f"Spikes of {size} to {3 * size}")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("RMSE in the gaps")
    panels[0].legend()
    figure.savefig(path, dpi=110)
