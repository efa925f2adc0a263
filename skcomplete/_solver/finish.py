"""Turn the last sweep into a model, and regress every row on it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from .._kernels.blocks import Blocks, RawBlock
from .._lowrank.folding import Regressed, regress_rows
from .._lowrank.model import ColumnModel, Columns, Model, Rows
from .._lowrank.noise import excess
from .._lowrank.packing import pack
from .._lowrank.regression import regressors
from .._lowrank.units import MIN_RESIDUAL
from .._lowrank.weak_links import has_undetermined, undetermined
from .bayes.learning import Sweep
from .bayes.pattern import Pattern
from .bayes.prior import Prior
from .bayes.state import State
from .control.set_aside import judge
from .data.blocks import tile_spans
from .data.scaling import Scaling
from .settings import Settings

# Cells that are drawn to tell how much of the matrix is undetermined.
N_PROBES = 2000
# Rows' offsets cannot harm a column much if their variance is under this share of its own.
SLIGHT = 0.1


class Conclusion(NamedTuple):
    """What a trial ends with."""

    sweep: Sweep  # on principal axes, with covariances
    pattern: Pattern | None
    row_features: np.ndarray | None  # the caller's, if the prior has them
    pieces: np.ndarray
    draws: np.ndarray

    @property
    def first_of_pattern(self) -> int:
        """Where the pattern's features start among a row's, after the constant and the caller's."""
        return 1 if self.row_features is None else 1 + self.row_features.shape[1]


class Fitted(NamedTuple):
    model: Model
    rows: Rows
    row_support: np.ndarray
    undetermined_share: float
    overrun: float


def finish(
    raw: Blocks[RawBlock], conclusion: Conclusion, scaling: Scaling, settings: Settings
) -> Fitted:
    column_model, of_columns = _column_model(conclusion, scaling, settings)
    parts = raw.collect(_regress_block, column_model, conclusion.row_features)
    rows = _joined((parts.pop(0) for _ in range(len(parts))), raw.shape[0])
    state = conclusion.sweep.state
    signals = _signals(rows.means, state.column_prior, state.noise)
    support, limit, of_rows = judge(rows.misfits, signals, rows.residual_dof, settings.misfit_share)
    usual = _usual((rows.residual_dof >= 1) & (rows.misfits <= limit), rows.counts > 0, rows.pieces)
    mean, covariance = _average(rows.means, rows.covariances, usual & (rows.pieces == 0))
    no, first, still = np.zeros(1, bool), np.zeros(1, np.int32), np.zeros_like(rows.draws[:1])
    columns, n_pieces = column_model.columns, int(conclusion.pieces.max()) + 1
    model = Model(
        **vars(column_model),
        average_row=Rows(mean, covariance.astype(np.float32), np.ones(1), no, first, still),
        piece_rows=_piece_means(rows.means, rows.pieces, usual, n_pieces),
        piece_columns=_piece_means(
            columns.means, columns.pieces, _usual_columns(conclusion), n_pieces
        ),
        misfit_limit=limit,
    )
    judged, rng = rows.rows(model), np.random.default_rng(settings.seed)
    share = 0.0
    if has_undetermined(model) and rows.counts.any():
        at = [rng.choice(np.flatnonzero(n), N_PROBES) for n in (rows.counts, scaling.counts)]
        share = float(np.mean(undetermined(model, judged, (at[0], at[1]))))
    return Fitted(model, judged, support, share, max(of_rows, of_columns) * settings.weighted)


def _signals(means: np.ndarray, crossed: Prior, noise: float) -> np.ndarray:
    """The variance that each line's factors give its cells, over the noise."""
    factors, moments = means[:, 1:], crossed.cell_signal[1:, 1:]
    return np.einsum("ij,ij->i", factors @ moments, factors) / max(noise, MIN_RESIDUAL**2)


def _usual(sound: np.ndarray, seen: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The lines that stand for their piece: the sound ones, or all where it has none."""
    usual = sound | (seen & (np.bincount(pieces, sound) == 0)[pieces])
    return usual if usual[pieces == 0].any() else usual | (pieces == 0)


def _usual_columns(conclusion: Conclusion) -> np.ndarray:
    state = conclusion.sweep.state
    return _usual(state.anchors, state.counts > 0, conclusion.pieces)


def _piece_means(means: np.ndarray, pieces: np.ndarray, usual: np.ndarray, n: int) -> np.ndarray:
    members = csc_array((usual.astype(float), pieces, np.arange(len(pieces) + 1)), (n, len(pieces)))
    return members @ means / np.maximum(members.sum(axis=1), 1)[:, None]


def _regress_block(block: RawBlock, model: ColumnModel, features: np.ndarray | None) -> Regressed:
    def of_tile(at: slice) -> Regressed:
        own = None if features is None else features[block.span][at]
        return regress_rows(model, block.cells.span(at), uncertainty=True, features=own)[0]

    return _joined(map(of_tile, tile_spans(block.cells)), block.cells.n_rows)


def _joined(parts: Iterator[Regressed], n_rows: int) -> Regressed:
    """Take in one part at a time, since all the covariances may not fit twice."""
    whole, start = None, 0
    for part in parts:
        if len(part.means) == n_rows:
            return part
        whole = whole or Regressed._make(np.empty((n_rows, *a.shape[1:]), a.dtype) for a in part)
        for array, own in zip(whole, part, strict=True):
            array[start : start + len(own)] = own
        start += len(own)
        del part, own
    assert whole is not None
    return whole


def _column_model(
    conclusion: Conclusion, scaling: Scaling, settings: Settings
) -> tuple[ColumnModel, float]:
    state, pattern, scales = conclusion.sweep.state, conclusion.pattern, scaling.units.scales
    usual = _usual_columns(conclusion)
    columns, average, overrun = _columns(conclusion, usual, scaling, settings.misfit_share)
    shares = scaling.counts * usual / (scaling.counts @ usual)
    unit = float(np.sqrt(shares @ (scales / scales.max()) ** 2) * scales.max())
    noise_std = (
        np.sqrt(shares @ (conclusion.sweep.fitted_noise / state.weights * (scales / unit) ** 2))
        * unit
    )

    rows, design = state.row_prior, regressors(state.means, state.center)
    coefficients, first = np.zeros((2, state.rank + 1)), conclusion.first_of_pattern
    coefficients[0] = rows.coefficients[0]
    if pattern:
        coefficients[1] = rows.coefficients[first]
    return ColumnModel(
        columns=columns,
        average_column=average,
        row_ridge=state.row_ridge(),
        column_ridge=state.column_ridge(),
        row_coefficients=coefficients,
        row_effects=rows.coefficients[1:first].copy(),
        count_terms=pattern.count_terms if pattern else np.array([0.0, 0.0, 0.0, 1.0]),
        column_moments=(design.T * shares * state.weights) @ design,
        noise=float(conclusion.sweep.fitted_noise if state.weighted else state.noise),
        row_t_dof=state.row_t_dof,
        point_estimates=state.point_estimates,
        center=state.center,
        partial=settings.partial,
        beta=settings.beta,
        deletes_outliers=settings.deletes_outliers,
        weighted=state.weighted,
        value_range=scaling.value_range,
        noise_std=float(noise_std),
        spectrum=np.sqrt(np.maximum(state.energies, 0)) * unit,
        noise_level=float(np.sqrt(state.noise_energy)) * unit,
        signal=float(np.maximum(state.energies, 0).sum()),
    ), overrun


def _columns(
    conclusion: Conclusion, usual: np.ndarray, scaling: Scaling, alpha: float
) -> tuple[Columns, Columns, float]:
    """All columns, and the average one, which also stands in for those without cells."""
    (sweep, pattern, _, pieces, draws), state = conclusion, conclusion.sweep.state
    assert state.covariances is not None
    seen = scaling.counts > 0
    typical = max(float(np.median(sweep.misfits[usual])), MIN_RESIDUAL**2)
    misfits = excess(sweep.misfits / typical, sweep.residual_dof)
    determined = sweep.residual_dof >= 1
    signals = _signals(state.means, state.row_prior, typical)
    support, limit, overrun = judge(misfits, signals, sweep.residual_dof, alpha)
    # In its own unit no column is loud, and one that the others do not explain spoils nothing.
    overrun *= not scaling.standardised
    pulls = np.zeros_like(state.means)
    if pattern is not None:
        pulls = pattern.loadings @ state.row_prior.coefficients[conclusion.first_of_pattern + 1 :]
    columns = Columns(
        means=state.means.copy(),
        covariances=state.covariances,
        weights=state.weights,
        centres=scaling.units.centres.copy(),
        scales=scaling.units.scales.copy(),
        pulls=pulls,
        prior_means=state.features @ state.column_prior.coefficients,
        patterned=seen.copy(),
        support=support,
        trusted=determined & (misfits <= limit),
        pieces=pieces,
        draws=draws,
        lifted=_is_lifted(state, usual) | (pieces > 0) | ~seen,
    )
    mean, covariance = _average(columns.means, columns.covariances, usual & (pieces == 0))
    centre, scale = (np.median(array[seen], keepdims=True) for array in scaling.units)
    no, first, still = np.zeros(1, bool), np.zeros(1, np.int32), np.zeros_like(draws[:1])
    average = Columns(
        mean, covariance, np.ones(1), centre, scale, 0 * mean, mean, no, ~no, no, first, still, ~no
    )
    for name in ("means", "covariances", "weights", "centres", "scales", "prior_means", "draws"):
        getattr(columns, name)[~seen] = getattr(average, name)
    return columns, average, overrun


def _is_lifted(state: State, usual: np.ndarray) -> np.ndarray:
    """A row's offset does harm in a column that follows under half of it, as in other units."""
    design = regressors(state.means, state.center)
    along = state.row_prior.cell_covariance @ (mean := design[usual].mean(axis=0))
    variances = np.sum(design @ state.row_prior.cell_covariance * design, axis=1)
    is_slight = mean @ along < SLIGHT * (variances + state.noise / state.weights)
    return is_slight | (2 * design @ along >= mean @ along)


def _average(
    means: np.ndarray, covariances: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and packed covariance of a line picked at random from the chosen ones."""
    mean = means[chosen].mean(axis=0, keepdims=True)
    apart = means[chosen] - mean
    own = chosen.astype(covariances.dtype) @ covariances
    return mean, ((pack(apart.T @ apart) + own) / len(apart))[None]
