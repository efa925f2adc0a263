"""Error against time, on MovieLens 1M and on many short rows, and the cost of one new row."""

from pathlib import Path

import numpy as np
from sklearn.decomposition import PCA

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter

from . import data, peers
from .report import print_table, timed

REPEATS = 5
QUICK = {"rank": 10, "use_pattern": False}
TUNED_CMFREC = {"k": 40, "lambda_": 0.06, "scale_lam": True, "add_implicit_features": True}
RUNS = [
    ("skcomplete", "defaults", peers.ours, {"repeats": REPEATS}),
    ("skcomplete", "defaults, one thread", peers.ours, {"repeats": REPEATS, "n_threads": 1}),
    *(
        (
            "skcomplete",
            f"rank 10, no pattern, max_iter={n}",
            peers.ours,
            QUICK | {"max_iter": n, "repeats": REPEATS},
        )
        for n in (3, 5, 8)
    ),
    *(
        (
            "LibMF",
            f"k={k}, {epochs} epochs, L2 {l2}",
            peers.libmf,
            {"k": k, "epochs": epochs, "l2": l2, "repeats": REPEATS},
        )
        for k, epochs, l2 in ((32, 10, 0.05), (32, 15, 0.05), (32, 20, 0.05), (64, 40, 0.07))
    ),
    ("cmfrec", "defaults", peers.cmfrec, {}),
    ("cmfrec", "k=40, implicit features", peers.cmfrec, TUNED_CMFREC | {"niter": 15}),
    ("Surprise", "SVD defaults, one thread", peers.surprise, {}),
]
MANY_USERS = [
    ("skcomplete", "defaults", peers.ours, {}),
    ("skcomplete", "no pattern", peers.ours, {"use_pattern": False}),
    (
        "skcomplete",
        "rank 20, no pattern, max_iter=6",
        peers.ours,
        QUICK | {"rank": 20, "max_iter": 6},
    ),
    *(
        ("LibMF", f"k={k}, {n} epochs, L2 {l2}", peers.libmf, {"k": k, "epochs": n, "l2": l2})
        for k, n, l2 in ((32, 5, 0.05), (32, 10, 0.05), (32, 30, 0.05), (24, 80, 0.1))
    ),
]


def race(folder: Path, plot: Path | None = None) -> None:
    split, points = data.movielens_1m(folder), []

    def rows():
        for library, label, function, settings in RUNS:
            seconds, predictions = function(split, **settings)
            points.append((library, seconds, split.rmse(predictions)))
            yield [library, label, f"{points[-1][2]:.4f}", f"{seconds:.3f}"]

    print_table("MovieLens 1M", ["library", "settings", "RMSE", "seconds"], rows())
    if plot:
        drawn = [
            point for point, run in zip(points, RUNS, strict=True) if "n_threads" not in run[3]
        ]
        _draw(drawn, "MovieLens 1M", plot)
    header = ["estimator", "ratings in the row", "microseconds", "PCA", "ratio"]
    print_table("Transforming one row", header, _one_row(split))


def many_users(plot: Path | None = None) -> None:
    X = data.skewed_ratings(10_100_000, (480_000, 18_000), 20).tocoo()
    split = data.Split(X.row, X.col, X.data, np.random.default_rng(0).random(X.nnz) < 0.01)
    peers.ours(data.Split(X.row, X.col, X.data, X.row > 50_000))  # loads the kernels
    rows = []
    for library, label, function, settings in MANY_USERS:
        seconds, predictions = function(split, **settings)
        rows.append((library, label, split.rmse(predictions), seconds))
    cells = ([*names, f"{error:.4f}", f"{seconds:.1f}"] for *names, error, seconds in rows)
    print_table("Many users with few ratings", ["library", "settings", "RMSE", "seconds"], cells)
    if plot:
        _draw(
            [(row[0], row[3], row[2]) for row in rows], "480,000 users with 20 ratings each", plot
        )


def _one_row(split: data.Split):
    X = split.matrix()
    by_count = np.argsort(np.diff(X.indptr))
    for kind in (RegularMatrixCompleter, PartialMatrixCompleter):
        model = kind(random_state=0).fit(X)
        pca = PCA(model.rank_, random_state=0).fit(X[:500].toarray())
        for quantile in (0.5, 0.99):
            row = X[[by_count[int(quantile * len(by_count))]]]
            zeros = row.toarray()
            ours, _ = timed(model.transform, np.where(zeros == 0, np.nan, zeros), repeats=500)
            theirs, _ = timed(pca.transform, zeros, repeats=500)
            times = (f"{1e6 * seconds:.0f}" for seconds in (ours, theirs))
            yield [kind.__name__, row.nnz, *times, f"{ours / theirs:.1f}"]


def _draw(points: list[tuple[str, float, float]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for library, marker in zip(dict.fromkeys(p[0] for p in points), "os^D", strict=False):
        seconds, errors = zip(*sorted(p[1:] for p in points if p[0] == library), strict=True)
        axes.plot(seconds, errors, marker=marker, label=library)
    axes.set(xscale="log", xlabel="seconds to fit", ylabel="held-out RMSE", title=title)
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path, dpi=110)
