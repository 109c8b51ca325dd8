"""What every model document holds, whatever its type."""

from schemas.common import NonNegative, Positive, Request, VolType


class Document(Request):
    spot: Positive | None = None
    """Today's price of the underlying. Spot greeks are per unit of it, and exotics start there."""
    vol_type: VolType | None = None
    """The kind of vol that was quoted, in which greeks and vol moves are defined. If absent, normal
    for a model with no barrier, and else Black."""
    vol_shift: NonNegative | None = None
    """The shift of those quotes, if they were Black vols and it is not the model's own."""
