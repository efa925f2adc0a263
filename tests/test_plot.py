"""CompletionDisplay draws what the model holds."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter, TableImputer
from skcomplete.datasets import make_low_rank_observations
from skcomplete.plot import CompletionDisplay, ImputationDisplay


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_panels_show_the_steps_the_spectrum_and_what_was_set_aside():
    data = make_low_rank_observations(
        rank=3, oversampling=10, noise=0.01, corruption="garbage", random_state=0
    )
    model = PartialMatrixCompleter(random_state=0).fit(data.X)
    convergence, spectrum, set_aside = CompletionDisplay.from_estimator(model).ax_

    assert [marks.get_label() for marks in convergence.collections] == ["Descent", "Fix"]
    for marks in convergence.collections:
        steps = [entry for entry in model.history_ if entry["step"] == marks.get_label().lower()]
        assert_array_equal(marks.get_offsets(), [[s["sweep"], s["residual"]] for s in steps])

    title = convergence.get_legend().get_title().get_text()
    assert f"{model.held_out_error_:.3g}" in title and f"{model.baseline_error_:.3g}" in title

    values, noise_level = (line.get_ydata() for line in spectrum.lines)
    singular_values = np.linalg.svd(data.truth, compute_uv=False)[:3]
    assert values == pytest.approx(singular_values / np.sqrt(data.truth.size), rel=0.15)
    assert 0 < noise_level[0] < values[-1] / 10

    rows, columns = (np.array(lines.get_segments())[:, 0] for lines in set_aside.collections)
    assert_array_equal(rows[:, 1], np.flatnonzero(data.corrupted_rows))
    assert_array_equal(columns[:, 0], np.flatnonzero(data.corrupted_columns))


# An old matplotlib makes calls that a new pyparsing deprecates.
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:(matplotlib|pyparsing)")
def test_a_regressor_with_no_directions_is_drawn_on_the_given_axes():
    model = RatingRegressor().fit([[0, 0], [0, 1], [1, 0]], [3, 3, 3])
    figure, axes = pyplot.subplots(3)
    display = CompletionDisplay.from_estimator(model, ax=axes)
    figure.canvas.draw()
    assert display.figure_ is figure
    assert [ax.get_title() for ax in axes] == ["Convergence", "Spectrum", "Set aside"]


def test_mistakes_are_named(fitted_completer, monkeypatch):
    with pytest.raises(NotFittedError):
        CompletionDisplay.from_estimator(RegularMatrixCompleter())
    with pytest.raises(TypeError, match="out of a Pipeline"):
        CompletionDisplay.from_estimator(make_pipeline(fitted_completer))
    with pytest.raises(ValueError, match="three Axes"):
        CompletionDisplay.from_estimator(fitted_completer, ax=pyplot.gca())
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        CompletionDisplay.from_estimator(fitted_completer)


def test_drawn_values_are_shown_beside_observed_ones():
    X = pd.DataFrame({"kind": ["cat", "dog", None] * 20, "kilos": [4.0, None, 30] * 20, "x": 0.5})
    imputer = TableImputer().fit(X)
    display = ImputationDisplay.from_estimator(imputer, X, n_draws=2, random_state=0)
    assert [axes.get_title() for axes in display.ax_] == ["kind", "kilos"]
    assert display.observed["kilos"].tolist() == X.kilos.dropna().tolist()
    drawn = pd.concat(table.kind[X.kind.isna()] for table in imputer.sample(X, 2, 0))
    assert display.drawn["kind"].tolist() == drawn.tolist()
    assert [bar.get_height() for bar in display.ax_[0].patches[:2]] == [0.5, 0.5]
    with pytest.raises(ValueError, match=r"X has \['kind', 'kilos'\]"):
        ImputationDisplay.from_estimator(imputer, X, columns=["x"])


def test_every_label_stays_text():
    levels = pd.Series(["$", "$$", "$10 to $24", r"$\frac$"], dtype="category")
    values, file = {"from $5 to $9": levels}, io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ImputationDisplay(observed=values, drawn=values).plot().figure_.savefig(file, format="svg")
    assert all(f">{text}</text>" in file.getvalue() for text in (*values, *levels))


@pytest.mark.parametrize("value", [0.0, 0.19, -3.0, 1e-30, 1e17])
@pytest.mark.parametrize("steps", [0, 1, 30])
def test_a_nearly_constant_column_is_drawn_whole(value, steps):
    values = {"rate": pd.Series([value, value * (1 + steps * 2e-16)])}
    (axes,) = ImputationDisplay(observed=values, drawn=values).plot().ax_
    shares, edges, _ = axes.patches[1].get_data()
    assert shares.sum() == 1 and np.diff(edges).min() > 0
