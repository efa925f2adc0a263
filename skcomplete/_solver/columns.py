"""Turn the last fit into what regresses a row: the columns, the rows' prior and the noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._lowrank.model import ColumnModel, Columns
from .._lowrank.noise import excess, likeliest_t_dof, line_weights
from .._lowrank.outliers import excess_logs
from .._lowrank.regression import regressors
from .._lowrank.units import MIN_RESIDUAL
from .._lowrank.weak_links import TRUSTED_VARIANCE
from .axes import on_principal_axes
from .fit import SET_ASIDE, Fit, Lines
from .settings import Settings
from .steps.complete import with_covariances
from .steps.representative import quantile_by_cell
from .structured.joint import pieces_and_draws
from .trust import average_line, judge, usual_columns

# Rows' offsets cannot harm a column much if their variance is under this share of its own.
SLIGHT = 0.1


class Final(NamedTuple):
    """All that `finish` needs of the last fit, whose blocks can then make room."""

    model: ColumnModel
    limit: float  # the worst misfit that is trusted
    overrun: float  # the columns'
    features: np.ndarray | None  # the rows', from the caller
    dtype: type


def column_model(settings: Settings, fit: Fit, rng: np.random.Generator) -> Final:
    dtype = fit.dtype if fit.is_large and not fit.point_estimates else np.float64
    # Under less noise, the ridge of a row with too few cells would be lost in rounding.
    least = min(settings.tol, Settings.tol) ** 2
    fit = replace(fit, noise=max(fit.noise, least), fitted_noise=max(fit.fitted_noise, least))
    fit = on_principal_axes(fit)
    if fit.covariances is None:
        fit = with_covariances(fit)
    noise = fit.noise if settings.plain_variance else fit.fitted_noise
    signal = float(np.maximum(fit.energies, 0).sum())
    # Beside more noise than signal, as in ratings, sound lines differ more.
    limit = TRUSTED_VARIANCE if signal > noise and not settings.plain_variance else SET_ASIDE
    columns, average, overrun = _columns(settings, fit, noise, limit, rng)
    shares, scales = fit.scaling.counts * usual_columns(columns), fit.scaling.units.scales
    shares = shares / shares.sum()
    unit = float(np.sqrt(shares @ (scales / scales.max()) ** 2) * scales.max())
    noise_std = np.sqrt(shares @ (fit.fitted_noise / columns.weights * (scales / unit) ** 2)) * unit

    design, first = regressors(columns.means, fit.center), _first_of_pattern(fit)
    coefficients, pattern = fit.rows.prior.coefficients, fit.pattern
    per_count = coefficients[first] if pattern else 0 * coefficients[0]
    model = ColumnModel(
        columns=columns,
        average_column=average,
        row_ridge=fit.row_ridge(),
        column_ridge=fit.column_ridge(),
        row_coefficients=np.array([coefficients[0], per_count]),
        row_effects=coefficients[1:first].copy(),
        count_terms=pattern.count_terms if pattern else np.array([0.0, 0.0, 0.0, 1.0]),
        column_moments=(design.T * shares * columns.weights) @ design,
        noise=noise,
        row_t_dof=likeliest_t_dof(_residual_dof(fit, fit.rows), fit.rows.energies / noise),
        point_estimates=fit.point_estimates,
        center=fit.center,
        partial=settings.partial,
        beta=settings.beta,
        outlier_limit=fit.outlier_limit,
        weighted=not settings.plain_variance,
        value_range=fit.scaling.value_range,
        noise_std=float(noise_std),
        spectrum=np.sqrt(np.maximum(fit.energies, 0)) * unit,
        noise_level=float(np.sqrt(fit.noise_energy)) * unit,
        signal=signal,
    )
    return Final(model, limit, overrun, fit.side.rows if fit.side else None, dtype)


def _columns(
    settings: Settings, fit: Fit, noise: float, limit: float, rng: np.random.Generator
) -> tuple[Columns, Columns, float]:
    """All columns, and the average one, which also stands in for those without cells."""
    lines, scaling, residual_dof = fit.columns, fit.scaling, _residual_dof(fit, fit.columns)
    weights, energies, seen = lines.weights.copy(), lines.energies / noise, scaling.counts > 0
    if not settings.plain_variance:
        t_dof = likeliest_t_dof(residual_dof, energies)
        # Filter's weights are cautious, and harsh on garbage. Beyond chance, the variances decide.
        logs = np.log(line_weights(residual_dof, energies, t_dof, False) / weights)
        weights *= np.exp(excess_logs(logs - 1, residual_dof, 1))
    least = max(noise, MIN_RESIDUAL**2)
    # Standardising makes the same noise look larger in a narrow column.
    spans = np.log(scaling.units.scales)
    spans = np.exp(2 * np.minimum(spans - quantile_by_cell(spans, scaling.counts), 0))
    misfits = excess(lines.energies / np.maximum(residual_dof, 1) / least * spans, residual_dof)
    moments = fit.rows.prior.moments(fit.center) / least
    support, overrun = judge(lines.means, moments, misfits, residual_dof, limit, settings.alpha)
    pieces, draws = pieces_and_draws(fit, rng)
    pulls = np.zeros_like(lines.means)
    if fit.pattern is not None:
        pulls = fit.pattern.loadings @ fit.rows.prior.coefficients[_first_of_pattern(fit) + 1 :]
    assert fit.covariances is not None
    columns = Columns(
        means=lines.means.copy(),
        covariances=fit.covariances,
        weights=weights,
        centres=scaling.units.centres.copy(),
        scales=scaling.units.scales.copy(),
        pulls=pulls,
        prior_means=fit.features @ lines.prior.coefficients,
        patterned=seen.copy(),
        support=support,
        trusted=(lines.n_sound - lines.effective_dof >= 1) & (misfits <= limit),
        pieces=pieces,
        draws=draws,
        lifted=(pieces > 0) | ~seen,
    )
    usual = usual_columns(columns)
    columns.lifted |= _is_lifted(fit, usual, noise / weights)
    main = usual & (pieces == 0)
    mean, covariance = average_line(columns.means[main], columns.covariances[main].sum(axis=0))
    centre, scale = (np.median(array[seen], keepdims=True) for array in scaling.units)
    no, first, still = np.zeros(1, bool), np.zeros(1, np.int32), np.zeros_like(draws[:1])
    average = Columns(
        mean, covariance, np.ones(1), centre, scale, 0 * mean, mean, no, ~no, no, first, still, ~no
    )
    for name in ("means", "covariances", "weights", "centres", "scales", "prior_means", "draws"):
        getattr(columns, name)[~seen] = getattr(average, name)
    # In its own unit no column is large, and one that the others do not explain spoils nothing.
    return columns, average, overrun * (not scaling.standardised)


def _first_of_pattern(fit: Fit) -> int:
    """Where the pattern's features start among a row's, after the constant and the caller's."""
    return 1 if fit.side is None else 1 + fit.side.rows.shape[1]


def _residual_dof(fit: Fit, side: Lines) -> np.ndarray:
    """Each line's cells, less those that it took and its share of what the other side took."""
    own = side.n_sound - side.effective_dof
    return np.maximum(own * fit.residual_dof_share * side.n_sound.sum() / max(own.sum(), 1), 0)


def _is_lifted(fit: Fit, usual: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """A row's offset does harm in a column that follows under half of it, as in other units."""
    design, covariance = regressors(fit.columns.means, fit.center), fit.rows.prior.cell_covariance
    along = covariance @ (mean := design[usual].mean(axis=0))
    is_slight = mean @ along < SLIGHT * (np.sum(design @ covariance * design, axis=1) + noises)
    return is_slight | (2 * design @ along >= mean @ along)
