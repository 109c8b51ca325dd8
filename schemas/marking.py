"""Moving a saved SABR document or cube to a new market or expiry, and estimating beta."""

import datetime
from typing import Annotated

from pydantic import Field

from schemas.common import (
    Duration,
    Label,
    Level,
    NonNegative,
    Positive,
    Reply,
    Request,
    Valued,
    VolType,
    Warnings,
    Years,
)
from schemas.limits import QUOTES, SMILES, Many
from schemas.sabr import SabrDocument
from schemas.sabr_cube import AtmMatrix, CubeDocument
from schemas.synonyms import AnyVolType, VolQuoteType, either_name


class Marks(Valued):
    """The new market."""

    forward: Level | None = None
    """The new forward, in decimals."""
    atm_vol: Positive | None = None
    """The new ATM vol, in decimals."""
    vol_type: Annotated[AnyVolType | None, either_name("vol_type", "quote_type")] = None
    """The kind of `atm_vol`. If absent, the document's own. `black` is with the model's shift."""
    discount: Positive | None = None
    """The new discount factor or annuity."""
    spot: Positive | None = None
    """The underlying's new price."""


class RemarkRequest(Marks):
    """A model to move to a new market.

    What is absent keeps its value in the document; that includes the ATM vol.
    """

    model: Annotated[SabrDocument | CubeDocument, Field(discriminator="type")]
    """The document to move. Alpha is solved again, and rho and nu are kept."""
    expiry: Years | None = None
    """The new time to expiry, in years."""
    atm: AtmMatrix | None = None
    """For a cube, which takes only this and `vol_type`: its new ATM vols, on any grid."""


class InterpolateRequest(Marks):
    """SABR documents, and an expiry between theirs. What is absent is interpolated."""

    models: Annotated[Many[SabrDocument], Field(min_length=2, max_length=SMILES)]
    """Documents of one underlying. The two on either side of `expiry` are used."""
    expiry: Years
    """The expiry that is wanted, in years."""


class MarkedModel(Reply):
    """The document at the new market."""

    model: Annotated[SabrDocument | CubeDocument, Field(discriminator="type")]
    """The new document, ready to price with."""
    atm_vol: float
    """Its ATM vol, in decimals. Of a cube, the mean of its matrix."""
    vol_type: VolType
    """The kind of `atm_vol`."""
    warnings: Warnings


class HistoryPoint(Request):
    """One day's forward and ATM vol."""

    forward: Level | None
    """The forward, in decimals. A point with null is left out."""
    atm_vol: Level | None
    """The ATM vol, in decimals. A point with null is left out."""
    date: datetime.date | None = None
    """The day, as an ISO date. It is needed for `half_life`."""
    expiry: Duration | None = None
    """The option's time to expiry, in years. It is not used, except to warn if it varies."""
    weight: NonNegative = 1.0
    """It multiplies this point's squared error."""


class BetaRequest(Request):
    """A history of one swaption's or one expiry's forward and ATM vol."""

    id: Label = None
    """A label of your own, which the reply repeats."""
    points: Annotated[Many[HistoryPoint], Field(min_length=3, max_length=QUOTES)]
    """The observations. If they have no dates, give them in order of time."""
    quote_type: VolQuoteType
    """The kind of the ATM vols."""
    shift: NonNegative = 0.0
    """What is added to each forward, in decimals. Black vols must have this shift."""
    half_life: Duration | None = None
    """Years or a tenor. A point's weight halves with each of these before the latest date."""


class BetaReply(Reply):
    """The backbone that the history shows."""

    id: Label
    """The request's `id`."""
    beta: float
    """SABR's beta, from the slope of log ATM vol against log(forward + shift)."""
    std_error: float
    """The standard error of `beta`, if the residuals are independent."""
    alpha: float | None
    """SABR's alpha on the fitted line, in the units of the vols; null if it is out of range."""
    r_squared: float
    """The share of the variance of log vol that the line explains, from 0 to 1."""
    points_used: int
    """The number of points in the regression."""
    warnings: Warnings
