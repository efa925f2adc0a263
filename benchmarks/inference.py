"""How often pooled intervals hold the truth, on samples from real populations."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_limits

from skcomplete import RegularMatrixCompleter, TableImputer, pool

from .report import THREADS, print_table
from .tables import load

N_SAMPLES, N_ROWS, N_DRAWS, GAP_SHARE = 200, 600, 5, 0.3
N_GROUPS, GROUPED_ROWS = (3, 11, 40, 400), 1200
QUANTITIES = ["mean", "share", "slope"]


def populations() -> Iterator[tuple[str, pd.DataFrame]]:
    """The first column gets gaps, which depend on the second. Its slope is on the third."""
    yield "AER/NMES1988", load("AER/NMES1988")[["visits", "chronic", "school", "age", "hospital"]]
    chains = load("survival/flchain")[["kappa", "age", "lambda", "futime"]]
    yield "survival/flchain, on age", chains[["kappa", "futime", "age", "lambda"]]
    yield "survival/flchain, on lambda", chains
    rng, n = np.random.default_rng(0), 100_000
    site, before, treated = rng.integers(40, size=n), rng.normal(size=n), rng.integers(2, size=n)
    after = 0.5 * treated + 0.5 * before + rng.normal(0, 0.7, 40)[site] + rng.normal(size=n)
    trial = pd.DataFrame({"after": after, "before": before, "treated": treated})
    yield "made-up trial with 40 sites", trial.assign(site=pd.Categorical(site))


def analyse(table: pd.DataFrame, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and their variances. That of the slope allows for unequal noise."""
    y, x = (table.iloc[:, at].to_numpy(float) for at in (0, 2))
    below, x = y <= cut, x - x.mean()
    slope = x @ y / (x @ x)
    influences = y, below, len(y) * x * (y - y.mean() - slope * x) / (x @ x)
    return np.array([y.mean(), below.mean(), slope]), np.var(influences, axis=1, ddof=1) / len(y)


def ours(table: pd.DataFrame, rng: np.random.Generator) -> list[pd.DataFrame]:
    imputer = TableImputer(RegularMatrixCompleter(n_threads=1, random_state=0)).fit(table)
    return imputer.sample(table, N_DRAWS, rng)


def chained_trees(table: pd.DataFrame, rng: np.random.Generator) -> list[pd.DataFrame]:
    """The "cart" method of mice. With gaps in one column, the chain has one link."""
    y, X = table.iloc[:, 0].to_numpy(), pd.get_dummies(table.iloc[:, 1:]).to_numpy(float)
    gaps = np.isnan(y)
    tree = DecisionTreeRegressor(min_samples_leaf=5, random_state=0).fit(X[~gaps], y[~gaps])
    leaves, tables = tree.apply(X), [table.copy() for _ in range(N_DRAWS)]
    for drawn in tables:
        drawn.iloc[gaps, 0] = [rng.choice(y[~gaps & (leaves == leaf)]) for leaf in leaves[gaps]]
    return tables


METHODS = {"TableImputer": ours, "chained trees": chained_trees, "no gaps": None}


def pooled(population: pd.DataFrame, cut: float, draw: Callable | None, seed: int) -> np.ndarray:
    """Return the estimates and the ends of their intervals. Without `draw`, there are no gaps."""
    rng = np.random.default_rng(seed)
    whole = table = population.iloc[rng.integers(len(population), size=N_ROWS)].reset_index(
        drop=True
    )
    cause = table.iloc[:, 1].to_numpy(float)
    odds = expit((cause - cause.mean()) / cause.std() - 1)
    gaps = rng.random(N_ROWS) < odds * GAP_SHARE / odds.mean()
    table = table.assign(**table.iloc[:, :1].mask(gaps[:, None]))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        results = [analyse(drawn, cut) for drawn in (draw(table, rng) if draw else [whole] * 2)]
    found = pool(*zip(*results, strict=True), dof=N_ROWS - 2)
    return found[["estimate", "lower", "upper"]].to_numpy().T


def slope_within_groups(n_groups: int, seed: int) -> np.ndarray:
    """The pooled slope, the ends of its interval, and the slope of the fills. The truth is 1."""
    rng = np.random.default_rng(seed)
    site, (x, noise) = rng.integers(n_groups, size=GROUPED_ROWS), rng.normal(size=(2, GROUPED_ROWS))
    y = rng.normal(size=n_groups)[site] + x + noise
    table = pd.DataFrame({"site_id": site, "x": x, "y": y})
    table.loc[rng.random(GROUPED_ROWS) < GAP_SHARE, "y"] = np.nan
    dof = GROUPED_ROWS - table.site_id.nunique() - 1

    def regress(drawn: pd.DataFrame) -> tuple[float, float]:
        x, y = (drawn[["x", "y"]] - drawn.groupby("site_id").transform("mean")).to_numpy().T
        slope = x @ y / (x @ x)
        return slope, np.sum((y - slope * x) ** 2) / dof / (x @ x)

    with threadpool_limits(1):
        imputer = TableImputer(RegularMatrixCompleter(n_threads=1, random_state=0)).fit(table)
        found = pool(*zip(*map(regress, imputer.sample(table, N_DRAWS, rng)), strict=True), dof=dof)
        return np.append(
            found[["estimate", "lower", "upper"]], regress(imputer.transform(table))[0]
        )


def grouped_slopes() -> None:
    def rows() -> Iterator[list[str]]:
        for n_groups in N_GROUPS:
            tasks = (delayed(slope_within_groups)(n_groups, seed) for seed in range(N_SAMPLES))
            drawn, lower, upper, filled = np.transpose(Parallel(THREADS)(tasks))
            cover = np.mean((lower <= 1) & (upper >= 1))
            yield [str(n_groups), f"{drawn.mean():.3f}", f"{cover:.1%}", f"{filled.mean():.3f}"]

    header = ["groups", "pooled slope", "95% intervals that hold it", "slope after transform"]
    print_table("A slope of 1 within groups", header, rows())


def pooled_intervals() -> None:
    def rows() -> Iterator[list[str]]:
        for name, population in populations():
            cut = population.iloc[:, 0].quantile(0.2)
            truth, _ = analyse(population, cut)
            for label, draw in METHODS.items():
                tasks = (delayed(pooled)(population, cut, draw, seed) for seed in range(N_SAMPLES))
                estimates, lower, upper = np.stack(Parallel(THREADS)(tasks), axis=1)
                cover = np.mean((lower <= truth) & (truth <= upper), axis=0)
                kept = estimates[:, -1].mean() / truth[-1]
                yield [name, label, *(f"{share:.1%}" for share in cover), f"{kept:.2f}"]

    header = ["population", "draws", *QUANTITIES, "mean slope over the true one"]
    print_table("Pooled 95% intervals that hold the truth", header, rows())
    grouped_slopes()
