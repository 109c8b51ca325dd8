"""The uncertainty of fitted vols, if each quote has an independent error.

To first order the fitted vols are a linear map of the quotes, so their variance follows from the
quotes'. That is estimated from the residuals, or else taken from the spreads, with the true vol
anywhere between bid and ask.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from pricing.calibration.stages import Model, Stage, StageQuotes, restricted_inverse
from pricing.compiled import Floats
from pricing.market.layout import ASK, BID
from pricing.market.quotes import Market

CONFIDENCE = 0.95


class ErrorBars(NamedTuple):
    """By column of the market; NaN where there is none."""

    std_errors: Floats
    half_widths: Floats


def error_bars(market: Market, stages: list[Stage], from_spreads: bool) -> ErrorBars:
    """Give each fitted vol a standard error and a confidence interval."""
    bars = ErrorBars(*np.full((2, market.indices.size), math.nan))
    earlier: Model | None = None
    for stage in stages:
        quoted = StageQuotes(market, stage)
        spreads = np.diff(market.table[BID : ASK + 1, quoted.columns], axis=0)[0]
        errors, freedom = _of_stage(stage, earlier, quoted, spreads if from_spreads else None)
        bars.std_errors[quoted.columns] = errors
        bars.half_widths[quoted.columns] = errors * scipy.special.stdtrit(
            freedom, 0.5 + 0.5 * CONFIDENCE
        )
        earlier = stage.model_of(earlier, stage.values)
    return bars


def _of_stage(
    stage: Stage, earlier: Model | None, quoted: StageQuotes, spreads: Floats | None
) -> tuple[Floats, float]:
    """The standard errors, given the earlier stages, and their degrees of freedom."""
    count, weights = quoted.columns.size, quoted.weights

    def at(values: Floats) -> Floats:
        model = stage.model_of(earlier, values)
        vols = quoted.vols_of(model)
        penalties = stage.penalties(earlier, values) if stage.penalties else ()
        held = stage.constraint(model) if stage.constraint else 0.0
        return np.concatenate([vols, np.sqrt(weights) * quoted.errors(vols), penalties, [held]])

    here = at(stage.values)
    slopes = np.array([at(stage.values + step) - here for step in stage.steps()])
    slopes = slopes.reshape(-1, here.size)
    by_vol, jacobian = slopes[:, :count], slopes[:, count:-1]
    inverse, response = restricted_inverse(
        jacobian @ jacobian.T, slopes[:, -1] if stage.constraint else None
    )
    # The parameters' moves for a unit move of each quoted vol.
    to_residual = np.sqrt(weights) * quoted.target_slopes
    moves = inverse @ jacobian[:, :count] * to_residual
    if stage.constraint_slopes is not None:
        moves += np.outer(response, stage.constraint_slopes)
    used = np.abs(moves).sum(axis=0) != 0.0
    if spreads is not None:
        known = spreads[spreads >= 0.0]
        widest = known.max() if known.size else math.nan
        variances, freedom = np.where(spreads >= 0.0, spreads, widest) ** 2 / 12.0, 1e9
    else:
        # The hat matrix takes weighted quotes to weighted fitted values.
        hat = np.divide(moves, to_residual, out=np.zeros(moves.shape), where=to_residual > 0.0)
        own = jacobian[:, :count]
        freedom = np.count_nonzero(weights) - 2.0 * np.sum(hat * own)
        freedom += np.sum((hat @ hat.T) * (own @ own.T))
        if freedom < 0.5:
            return np.full(count, math.nan), math.nan
        variances = np.sum(here[count : 2 * count] ** 2) / freedom / to_residual**2
    covariance = (moves[:, used] * variances[used]) @ moves[:, used].T
    return np.sqrt(np.abs(np.sum(by_vol * (covariance @ by_vol), axis=0))), float(freedom)
