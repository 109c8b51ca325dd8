"""Moving a saved SABR document or cube to a new market or expiry, and estimating beta."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Duration,
    Label,
    Level,
    Message,
    NonNegative,
    Positive,
    Reply,
    Request,
    Valued,
    VolType,
    Years,
)
from schemas.limits import QUOTES, SMILES, Many
from schemas.sabr import SabrDocument
from schemas.sabr_cube import AtmMatrix, CubeDocument


class Marks(Valued):
    """The new market."""

    forward: Level | None = None
    atm_vol: Positive | None = None
    """In decimals."""
    vol_type: VolType | None = None
    """Of `atm_vol`. If absent, the document's own. `black` is with the model's shift."""
    discount: Positive | None = None
    spot: Positive | None = None


class RemarkRequest(Marks):
    """What is absent keeps its value in the document; that includes the ATM vol."""

    model: Annotated[SabrDocument | CubeDocument, Field(discriminator="type")]
    expiry: Years | None = None
    atm: AtmMatrix | None = None
    """For a cube, which takes only this and `vol_type`: its new ATM vols, on any grid."""


class InterpolateRequest(Marks):
    """What is absent is interpolated."""

    models: Annotated[Many[SabrDocument], Field(min_length=2, max_length=SMILES)]
    """Of one underlying. The two on either side of `expiry` are used."""
    expiry: Years


class MarkedModel(Reply):
    """The document at the new market."""

    model: Annotated[SabrDocument | CubeDocument, Field(discriminator="type")]
    atm_vol: float
    """Of a cube, the mean of its matrix."""
    vol_type: VolType
    warnings: list[Message]


class HistoryPoint(Request):
    forward: Level | None
    atm_vol: Level | None
    date: datetime.date | None = None
    """Needed for `half_life`."""
    expiry: Duration | None = None
    """Not used, except to warn if it varies."""
    weight: NonNegative = 1.0


class BetaRequest(Request):
    """A history of one swaption's or one expiry's forward and ATM vol."""

    id: Label = None
    points: Annotated[Many[HistoryPoint], Field(min_length=3, max_length=QUOTES)]
    quote_type: Literal["black_vol", "normal_vol"]
    shift: NonNegative = 0.0
    half_life: Duration | None = None
    """Years or a tenor. A point's weight halves with each of these before the latest date."""


class BetaReply(Reply):
    """The backbone that the history shows."""

    id: Label
    beta: float
    std_error: float
    alpha: float | None
    """On the fitted line, in the units of the vols."""
    r_squared: float
    points_used: int
    warnings: list[Message]
