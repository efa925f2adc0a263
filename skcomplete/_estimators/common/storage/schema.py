"""The stored format. Each line reads: attribute in the code = Field(key in the file).

Those that are stored as they are, under their own name, stand together in a string.

- To rename an attribute, give it a line, and change the left side. Files stay as they are.
- To add one, add a line with the `default` that older files get.
- To drop one, delete its line. Keys that no line names are ignored.
- To rename a key, or change what it means, add a step to ``migrations.py``.

All but the first need a higher `FORMAT` if the present one has been released, and then a run of
``tests/stored_models/make.py``.
"""

import numpy as np

from ...._inputs.layout import Layout, PairColumns
from ...._inputs.mixed.codecs import Levels, Numbers, Skipped
from ...._inputs.mixed.features import FeatureTable
from ...._inputs.mixed.terms import Terms
from ...._kernels.cells import NO_WEIGHTS, Cells
from ...._lowrank import Columns, Model, Rows
from ...._models.groups import GroupEffects
from ...._models.mixture.average import Mixture
from ...._models.mixture.gaussians import Gaussians
from ...._models.ranking.blend import Blend
from ...._models.ranking.choices import Choices
from ...._models.ranking.signals import Signals
from ...._models.ranking.trends import Trends
from ...._models.refinement import Refinement
from ...._models.series.blend import SeriesBlend
from ...._models.series.process import Process
from ...._models.series.spectrum import Band, Spectrum
from ...._models.trees.correction import Correction
from ...._models.trees.forest import Forest
from ..records import (
    Axes,
    CatalogueSnapshot,
    CompleterFit,
    Described,
    Effects,
    Grouping,
    Part,
    Ranking,
    RatingsFit,
    SeriesFit,
    TableFit,
    TableRows,
)
from .codecs import ARRAY, Codec, Field, Stored, one_of, record, sequence
from .labels import labels_from_state, labels_to_state

FORMAT = 4

LABELS = Codec(labels_to_state, labels_from_state)

CELLS = record(
    Cells, "indptr indices values n_columns", weights=Field("weights", ARRAY, default=NO_WEIGHTS)
)

# Format 1 has one piece, and no joint draws.
_PIECES = Field("pieces", ARRAY, default=lambda lines: np.zeros(len(lines["means"]), np.int32))
_DRAWS = Field("draws", ARRAY, default=lambda lines: np.asarray(lines["means"])[:, None][:, :0])

ROWS = record(
    Rows,
    means=Field("means", ARRAY),
    covariances=Field("covariances", ARRAY),
    weights=Field("weights", ARRAY),
    trusted=Field("trusted", ARRAY),
    pieces=_PIECES,
    draws=_DRAWS,
)

COLUMNS = record(
    Columns,
    means=Field("means", ARRAY),
    covariances=Field("covariances", ARRAY),
    weights=Field("weights", ARRAY),
    centres=Field("centres", ARRAY),
    scales=Field("scales", ARRAY),
    pulls=Field("pulls", ARRAY),
    prior_means=Field("prior_means", ARRAY),
    patterned=Field("patterned", ARRAY),
    support=Field("support", ARRAY),
    trusted=Field("trusted", ARRAY),
    pieces=_PIECES,
    draws=_DRAWS,
    lifted=Field("lifted", ARRAY, default=lambda lines: np.ones(len(lines["means"]), bool)),
)


def _signal(model: Stored) -> float:
    return float(np.sum(np.divide(model["spectrum"], model["average_column"]["scales"]) ** 2))


def _outlier_limit(model: Stored) -> float:
    """Formats 1 to 3 ignore a cell from ten times the noise, if they ignore any."""
    is_robust = model.get("deletes_outliers", True)
    return 100 * max(model["noise_variance"], 1e-16) if is_robust else np.inf


MODEL = record(
    Model,
    columns=Field("columns", COLUMNS),
    average_row=Field("average_row", ROWS),
    average_column=Field("average_column", COLUMNS),
    piece_rows=Field("piece_rows", ARRAY, default=lambda model: model["average_row"]["means"]),
    piece_columns=Field("piece_columns", ARRAY, default=lambda m: m["average_column"]["means"]),
    row_ridge=Field("row_ridge", ARRAY),
    column_ridge=Field("column_ridge", ARRAY),
    row_coefficients=Field("row_coefficients", ARRAY),
    row_effects=Field("row_effects", ARRAY, default=lambda m: np.asarray(m["row_ridge"])[:0]),
    count_terms=Field("count_terms", ARRAY),
    column_moments=Field("column_moments", ARRAY),
    noise=Field("noise_variance"),
    row_t_dof=Field("row_student_dof"),
    point_estimates=Field("point_estimates"),
    center=Field("center"),
    partial=Field("partial"),
    beta=Field("beta"),
    outlier_limit=Field("outlier_limit", default=_outlier_limit),
    weighted=Field("weighted", default=True),
    misfit_limit=Field("misfit_limit"),
    value_range=Field("value_range"),
    noise_std=Field("noise_std"),
    spectrum=Field("spectrum", ARRAY),
    noise_level=Field("noise_level"),
    signal=Field("signal", default=_signal),
)

GAUSSIANS = record(Gaussians, "counts means covariances")

MIXTURE = record(
    Mixture, "centres scales reach counts", members=Field("members", sequence(GAUSSIANS))
)

REFINEMENT = record(
    Refinement,
    bounds=Field("bounds", ARRAY),
    mixture=Field("mixture", MIXTURE),
    tempers=Field("tempers", default=False),
)

AXES = record(Axes, "origin matrix")

COMPLETER = record(
    CompleterFit,
    model=Field("model", MODEL),
    refinement=Field("refinement", REFINEMENT, default=Refinement()),
    labels=Field("labels", LABELS),
    zero_share=Field("zero_share"),
    row_factors=Field("row_factors", ARRAY),
    row_support=Field("row_support", ARRAY),
    n_sweeps=Field("n_sweeps"),
    history=Field("history"),  # The keys of its entries are public.
    held_out_error=Field("held_out_error", default=np.nan),
    baseline_error=Field("baseline_error", default=np.nan),
    fallback_errors=Field("fallback_errors", default={}),
    row_offsets=Field("row_offsets", ARRAY, default=None),
    axes=Field("axes", AXES, default=None),
)

_KIND = {"kind": Field("kind"), "codes": Field("codes")}  # The kinds are public.
NUMBERS = record(Numbers, "spread low high", **_KIND, held_as=Field("held_as", default=None))
LEVELS = record(Levels, **_KIND, levels=Field("levels", LABELS))
COLUMN_CODEC = one_of(
    numbers=(Numbers, NUMBERS), levels=(Levels, LEVELS), skipped=(Skipped, record(Skipped, **_KIND))
)

TERMS = record(Terms, "sources levels low high means scales variances")

FEATURE_TABLE = record(
    FeatureTable, codecs=Field("codecs", sequence(COLUMN_CODEC)), numbers=Field("numbers", ARRAY)
)

EFFECTS = record(Effects, "coefficients covariance", terms=Field("terms", TERMS))

DESCRIBED = record(
    Described, table=Field("table", FEATURE_TABLE), effects=Field("effects", EFFECTS)
)


def _extremes(catalogue: Stored) -> tuple[float, float]:
    values = catalogue["ratings"]["values"] if catalogue["ratings"] else [-np.inf, np.inf]
    return float(np.min(values)), float(np.max(values))


CATALOGUE = record(
    CatalogueSnapshot,
    "until_refit",
    users=Field("users", LABELS),
    items=Field("items", LABELS),
    rows=Field("rows", ROWS),
    ratings=Field("ratings", CELLS),
    extremes=Field("extremes", default=_extremes),
    # Format 1 stored the zoned dates of a polars column in UTC, without their zone.
    zone_may_be_lost=Field("zone_may_be_lost", default=True),
    user_features=Field("user_features", DESCRIBED, default=None),
    item_features=Field("item_features", DESCRIBED, default=None),
    events=Field("events", CELLS, default=None),
    time_kind=Field("time_kind", default=None),
    weight_unit=Field("weight_unit", default=None),
)

CHOICES = record(Choices, "vectors weights counts eigenvalues")

TRENDS = record(
    Trends,
    "edges per_period decays times pairs",
    counts=Field("counts", CELLS),
    known_latest=Field("latest", ARRAY),
)

SIGNALS = record(
    Signals,
    "decays n_tastes links repeats",
    neighbours=Field("neighbours", CELLS),
    trends=Field("trends", TRENDS),
)

BLEND = record(Blend, "gains quantiles weights", signals=Field("signals", SIGNALS))

RANKING = record(
    Ranking,
    "n_placed feedback mean spread",
    choices=Field("choices", CHOICES),
    blend=Field("blend", BLEND, default=None),
)

LAYOUT = record(
    Layout,
    "names width",
    positions=Field("positions", record(PairColumns, "user item")),
    user_features=Field("user_features", default=()),
    item_features=Field("item_features", default=()),
    time=Field("time", default=None),
)

RATINGS = record(
    RatingsFit,
    completer=Field("completer"),
    catalogue=Field("catalogue", CATALOGUE),
    layout=Field("layout", LAYOUT),
    ranking=Field("ranking", RANKING, default=None),
)

FOREST = record(Forest, "roots children features thresholds", values=Field("classes", ARRAY))

CORRECTION = record(Correction, "weight reach", forest=Field("forest", FOREST))

GROUP_EFFECTS = record(
    GroupEffects,
    "targets centres sums counts prior_rows",
    shared=Field("shared", ARRAY, default=lambda effects: np.full(effects["sums"].shape, np.nan)),
    stds=Field("stds", ARRAY, default=lambda effects: np.zeros(effects["sums"].shape)),
    slopes=Field("slopes", ARRAY, default=lambda effects: effects["sums"][:0]),
    units=Field("units", ARRAY, default=np.empty((2, 0))),
)

GROUPING = record(
    Grouping,
    "column filled_as",
    levels=Field("levels", LABELS),
    effects=Field("effects", GROUP_EFFECTS),
)

PART = record(Part, completer=Field("completer"), columns=Field("columns", ARRAY))

TABLE_ROWS = record(TableRows, "numbers groups counted")


# Format 2 has one completer of all columns, with an indicator for every level.
def _one_part(table: Stored) -> tuple[Part]:
    return (Part(table["completer"], np.arange(table["completer"].n_features_in_)),)


def _completer_units(name: str) -> Field:
    def default(table: Stored) -> np.ndarray:
        return table["completer"].__getstate__()["fit"]["model"]["columns"][name]

    return Field(name, ARRAY, default=default)


_NONE = np.empty(0, int)

TABLE = record(
    TableFit,
    completer=Field("completer"),
    labels=Field("labels", LABELS),
    codecs=Field("codecs", sequence(COLUMN_CODEC)),
    max_indicated=Field("max_indicated", default=np.iinfo(np.int32).max),
    groupings=Field("groupings", sequence(GROUPING), default=()),
    seen=Field("seen", ARRAY, default=_NONE),
    had_gaps=Field("had_gaps", ARRAY, default=_NONE),
    unbounded=Field("unbounded", default=()),
    in_relations=Field("in_relations", ARRAY, default=_NONE),
    lowest=Field("lowest", ARRAY, default=_NONE),
    centres=_completer_units("centres"),
    scales=_completer_units("scales"),
    parts=Field("parts", sequence(PART), default=_one_part),
    corrections=Field("corrections", sequence(CORRECTION), default=()),
    forests=Field("forests", sequence(FOREST)),
    sample=Field("sample", TABLE_ROWS, default=None),
)

BAND = record(
    Band, end=Field("end"), axes=Field("axes", ARRAY), variances=Field("variances", ARRAY)
)
SPECTRUM = record(Spectrum, sizes=Field("sizes", ARRAY), bands=Field("bands", sequence(BAND)))

PROCESS = record(
    Process,
    on_roots=Field("on_roots"),
    centres=Field("centres", ARRAY),
    scales=Field("scales", ARRAY),
    modelled=Field("modelled", ARRAY),
    spectrum=Field("spectrum", SPECTRUM),
)

SERIES_BLEND = record(
    SeriesBlend,
    process=Field("process", PROCESS),
    non_negative=Field("non_negative", ARRAY),
    completer=Field("completer"),
    weights=Field("weights", ARRAY),
    widths=Field("widths", ARRAY),
)

SERIES = record(
    SeriesFit,
    blend=Field("blend", SERIES_BLEND),
    held_out_error=Field("held_out_error"),
    baseline_error=Field("baseline_error"),
    labels=Field("labels", LABELS),
    time_column=Field("time_column"),
    step=Field("step"),
)
