"""Turn the last sweep into a model, and regress every row on it."""

import numpy as np

from .blocks import Blocks, RawBlock
from .complete import Sweep
from .filter import MISFIT, all_but_worst, excess
from .folding import fold_rows
from .mending import LEAST_SCALE
from .model import Columns, Model, Rows
from .packing import pack
from .pattern import Pattern
from .scaling import Scaling
from .settings import Settings
from .truncate import truncate

# A line that is kept only because `alpha` is used up is trusted up to this misfit.
NEVER_TRUSTED = 30.0


def finish(
    raw: Blocks, sweep: Sweep, pattern: Pattern | None, scaling: Scaling, settings: Settings
) -> tuple[Model, Rows, np.ndarray]:
    """Return the model, the rows, and which rows are kept."""
    model = _model(sweep, pattern, scaling, settings)
    parts, *verdicts = zip(*raw.collect(_fold_block, model), strict=True)
    rows = Rows.concatenate(list(parts))
    del parts
    misfits, determined, observed = map(np.concatenate, verdicts)
    support, model.misfit_limit = _judge(misfits, determined, settings.alpha)
    rows.trusted = determined & (misfits <= model.misfit_limit)
    usual = observed & (rows.trusted if rows.trusted.any() else True)
    mean, covariance = _average(rows.means, rows.covariances, usual)
    model.average_row = Rows(mean, covariance.astype(np.float32), np.ones(1), np.zeros(1, bool))
    rows.means[~observed], rows.covariances[~observed] = mean, covariance
    return model, rows, support


def _fold_block(block: RawBlock, model: Model) -> tuple:
    folded = fold_rows(model, block.cells, uncertainty=True)
    return folded.rows, folded.misfits, folded.determined, block.cells.counts > 0


def _judge(misfits: np.ndarray, determined: np.ndarray, alpha: float) -> tuple[np.ndarray, float]:
    """Which lines are kept, and the worst misfit that is still trusted."""
    support = all_but_worst(np.maximum(misfits, ~determined), alpha)
    return support, min(float(misfits[support].max()), NEVER_TRUSTED)


def _model(sweep: Sweep, pattern: Pattern | None, scaling: Scaling, settings: Settings) -> Model:
    state, _ = truncate(sweep.state, -1.0, True)
    assert state.covariances is not None
    seen, size = scaling.counts > 0, state.rank + 1
    usual = state.anchors if state.anchors.any() else seen
    shares = scaling.counts * usual / (scaling.counts @ usual)
    variances = state.noise / state.weights

    typical = max(float(np.median(sweep.misfits[usual])), LEAST_SCALE**2)
    misfit = excess(sweep.misfits / typical, sweep.spare, MISFIT)
    determined = sweep.spare >= 1
    support, limit = _judge(misfit, determined, settings.alpha)

    coefficients = np.zeros((2, size))
    coefficients[: 2 if pattern else 1] = state.row_prior.coefficients[:2]
    pulls = np.zeros_like(state.means)
    if pattern is not None:
        pulls = pattern.loadings @ state.row_prior.coefficients[2:]
    columns = Columns(
        means=state.means.copy(),
        covariances=state.covariances,
        weights=state.weights,
        centres=scaling.centres.copy(),
        scales=scaling.scales.copy(),
        pulls=pulls,
        prior_means=state.features @ state.column_prior.coefficients,
        patterned=seen.copy(),
        support=support,
        trusted=determined & (misfit <= limit),
    )
    mean, covariance = _average(columns.means, columns.covariances, usual)
    centre, scale = (
        np.median(array[seen], keepdims=True) for array in (scaling.centres, scaling.scales)
    )
    no = np.zeros(1, bool)
    average = Columns(mean, covariance, np.ones(1), centre, scale, 0 * mean, mean, no, ~no, no)
    for name in ("means", "covariances", "weights", "centres", "scales", "prior_means"):
        getattr(columns, name)[~seen] = getattr(average, name)

    regressors = np.column_stack([np.full(len(seen), float(state.center)), state.means[:, 1:]])
    rows = state.row_prior
    unit = float(
        np.sqrt(shares @ (scaling.scales / scaling.scales.max()) ** 2) * scaling.scales.max()
    )
    noise_std = np.sqrt(shares @ (variances * (scaling.scales / unit) ** 2)) * unit
    return Model(
        columns=columns,
        average_row=Rows(rows.cell_mean[None], pack(rows.covariance)[None], np.ones(1), no),
        average_column=average,
        row_ridge=rows.ridge(state.noise, state.column_prior, state.sharp),
        column_ridge=state.column_prior.ridge(state.noise, rows, state.sharp),
        row_coefficients=coefficients,
        count_terms=pattern.count_terms if pattern else np.array([0.0, 0.0, 0.0, 1.0]),
        column_moments=(regressors.T * shares * state.weights) @ regressors,
        noise=float(state.noise),
        row_tail=state.row_tail,
        column_tail=state.column_tail,
        sharp=bool(state.sharp),
        center=state.center,
        partial=settings.partial,
        beta=settings.beta,
        misfit_limit=0.0,
        value_range=scaling.value_range,
        noise_std=float(noise_std),
        spectrum=np.sqrt(np.maximum(state.energies, 0)) * unit,
        noise_level=float(np.sqrt(state.noise_energy)) * unit,
    )


def _average(
    means: np.ndarray, covariances: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and packed covariance of a line picked at random from the chosen ones."""
    mean = means[chosen].mean(axis=0, keepdims=True)
    apart = means[chosen] - mean
    own = chosen.astype(covariances.dtype) @ covariances
    return mean, ((pack(apart.T @ apart) + own) / len(apart))[None]
