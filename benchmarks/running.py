"""Run the benchmarks and print their tables as Markdown."""

import argparse
import contextlib
import io
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from . import (
    ablation,
    accuracy,
    catalogue,
    cluster,
    features,
    inference,
    pipelines,
    ranking,
    scale,
    series,
    shapes,
    speed,
    spikes,
    startup,
    structured,
    tables,
)
from .report import THREADS, print_machine

NEED_DATA = {
    "lists": ranking.random_splits,
    "ratings": accuracy.ratings,
    "times": ranking.time_splits,
    "shapes": shapes.recoded_ratings,
    "features": features.side_features,
    "pipelines": pipelines.next_step,
    "ablation": ablation.ablation,
    "tracks": structured.tracks,
    "list-speed": ranking.list_speed,
    "race": speed.race,
    "tables": accuracy.tables,
    "series": series.real_series,
    "dask": cluster.on_dask,
}
SYNTHETIC = {
    "limit": accuracy.sampling_limit,
    "spikes": spikes.spikes,
    "structured-ablation": ablation.structured_ablation,
    "inference": inference.pooled_intervals,
    "numeric": tables.numeric_tables,
    "mixed": tables.mixed_tables,
    "catalogue": catalogue.large_catalogue,
    "long": tables.long_tables,
    "structured": structured.structured,
    "users": speed.many_users,
    "long-series": series.long_series,
    "large": scale.large,
    "passes": scale.verification_passes,
    "startup": startup.startup,
}
# These time nothing, so they run side by side, before the others.
UNTIMED = {"lists", "ratings", "times", "shapes", "features", "ablation", "tracks"}
UNTIMED |= {"pipelines", "limit", "spikes", "structured-ablation"}
PICTURES = {"race": "error_against_time.png", "passes": "passes_against_rank.png"}
PICTURES |= {"spikes": "error_against_spikes.png", "users": "many_users.png"}


def run_part(options: argparse.Namespace, name: str) -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)  # some runs are cut short on purpose
    arguments = [options.data] if name in NEED_DATA else []
    if options.plot and name in PICTURES:
        arguments.append(options.plot / PICTURES[name])
    (NEED_DATA | SYNTHETIC)[name](*arguments)


def output_of(options: argparse.Namespace, name: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output, threadpool_limits(1):
        run_part(options, name)
    return output.getvalue()


def main() -> None:
    names = [*NEED_DATA, *SYNTHETIC]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder described in docs/benchmarks.md")
    parser.add_argument("--only", nargs="+", choices=names, help="run just these parts")
    parser.add_argument("--plot", type=Path, help="a folder for the pictures")
    options = parser.parse_args()
    chosen = options.only or (names if options.data else list(SYNTHETIC))
    if set(chosen) & set(NEED_DATA) and not (options.data and options.data.is_dir()):
        parser.error(f"{', '.join(NEED_DATA)} need --data to name a folder")
    if not options.data and not options.only:
        print(f"Without --data, these are left out: {', '.join(NEED_DATA)}.\n")
    print_machine()
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        for output in pool.map(partial(output_of, options), [n for n in chosen if n in UNTIMED]):
            print(output, end="", flush=True)
    for name in chosen:
        if name not in UNTIMED:
            run_part(options, name)
