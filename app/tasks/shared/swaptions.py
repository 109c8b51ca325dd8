"""The smile that a request prices from: a document's own, or a cube's at one swap."""

from typing import Any, NamedTuple

from app.adapters.model_type import Priced, quoted_range_of, vol_fields
from app.adapters.sabr import sabr_document
from app.adapters.sabr_cube import cube_of, priced_in
from app.protocol.problems import bad_field, blaming
from app.tasks.shared.documents import priced_at
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr_cube.model import SwapPoint
from schemas.models import PricedDocument
from schemas.sabr_cube import CubeDocument, Swap


class SwapTerms(NamedTuple):
    """What a request says of the swap at which a cube is read."""

    tenor: float | None = None
    forward: float | None = None
    discount: float | None = None


NO_SWAP = SwapTerms()


class Located(NamedTuple):
    """A smile to price from, and where it was quoted if that is known."""

    priced: Priced
    quoted_range: tuple[float, float] | None
    sabr: dict[str, Any] | None = None  # for a cube: the document of its smile at that swap


def located(document: PricedDocument, expiry: float | None, given: Swap) -> Located:
    """Find the smile that a request means, or refuse the request."""
    swap = SwapTerms(given.tenor, given.forward, given.discount)
    if not isinstance(document, CubeDocument):
        check_no_swap(swap)
        priced = priced_at(document, expiry)
        return Located(priced, quoted_range_of(priced.smile, document))
    point = point_of(expiry, swap)
    with blaming("model"):
        cube = cube_of(document)
        priced = priced_in(cube, point, swap.discount)
    assert isinstance(priced.smile, SabrSmile)
    sabr = sabr_document(priced.smile, document.method, priced.discount)
    sabr |= {**cube.settings, **vol_fields(cube.convention, cube.shift)}
    if (quoted := cube.quoted_range(point)) and quoted[0] <= quoted[1]:
        ends = {"lowest": quoted[0], "highest": quoted[1]}
        sabr["quoted_strikes"] = [{"expiry": point.expiry, **ends}]
    return Located(priced, quoted, sabr)


def point_of(expiry: float | None, swap: SwapTerms, *loc: str | int) -> SwapPoint:
    """Return the point of a cube that these fields name, or refuse the one that is missing."""
    if expiry is None or swap.tenor is None or swap.forward is None:
        name = "expiry" if expiry is None else "tenor" if swap.tenor is None else "forward"
        message = (
            f"Give `{name}`. A cube holds no curve, so it needs an `expiry`, a `tenor` and that "
            "swap's `forward`, with its annuity as `discount`."
        )
        raise bad_field("missing_field", message, *loc, name)
    return SwapPoint(expiry, swap.tenor, swap.forward)


def check_no_swap(swap: SwapTerms, *loc: str | int) -> None:
    """Refuse the fields that only a cube takes."""
    for name, value in swap._asdict().items():
        if value is not None:
            message = f"`{name}` is for a `sabr_cube`; other models have their own. Leave it out."
            raise bad_field("conflicting_constraints", message, *loc, name)
