"""Prices, greeks and densities of a model document, and conversions that need no model."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.cms import Cms, CmsRate
from schemas.common import (
    Column,
    Level,
    Message,
    NonNegative,
    Numbers,
    OptionType,
    OptionTypes,
    Positive,
    Premium,
    QuoteType,
    QuoteUnit,
    Reply,
    Valued,
    VolType,
    Years,
)
from schemas.fx import DeltaType
from schemas.limits import DELTAS, EXPIRIES, STRIKES, Many
from schemas.models import PricedDocument, SurfaceModel
from schemas.payoffs import Payoff, PricedType
from schemas.sabr import SabrDocument
from schemas.sabr_cube import Swap

Delta = Annotated[float, Field(ge=-1e3, le=1e3, allow_inf_nan=False)]
Strikes = Annotated[Many[Level], Field(min_length=1, max_length=STRIKES)]


class PriceRequest(Swap, Valued):
    """Options of one expiry, and the model to price them with."""

    model: PricedDocument
    expiry: Years | None = None
    """For a surface or a cube. A SABR document has its own."""
    strikes: Annotated[Many[Level], Field(max_length=STRIKES)] = []
    deltas: Annotated[Many[Delta], Field(max_length=DELTAS)] = []
    """In place of `strikes`, each at the model's own vol there: 0.25 is a call's, and -0.25 or an
    `option_type` of `put` a put's. With no `option_type`, each is priced as that kind."""
    delta_type: DeltaType = "forward"
    """`spot` deltas need the document's `spot`."""
    premium_adjusted: bool = False
    """Whether `deltas` allow for a premium paid in the underlying."""
    option_type: PricedType | Annotated[Many[PricedType], Field(max_length=STRIKES)] = "call"
    """One for all strikes, or one for each. A digital call pays 1 above its strike, and a digital
    put 1 at or below it. A payer swaption is a call, and a receiver a put."""
    payoffs: Annotated[Many[Payoff], Field(max_length=STRIKES)] = []
    """Piecewise-linear payoffs, beside the strikes or in their place."""
    cms: Cms | None = None
    """Makes the options caplets and floorlets on the CMS rate. It needs no strikes."""
    vol_type: VolType | None = None
    """The vol in which greeks are defined. If absent, the document's own."""
    include: Many[Literal["greeks", "variance_swap"]] = Field(default=["greeks"])
    """A `variance_swap` needs no strikes."""


class Greeks(Reply):
    """One entry per strike, per unit move, discounted."""

    delta: Numbers
    """dV/dF with the parameters held."""
    delta_bartlett: Numbers
    """With the vol moving as it does on average when the forward moves."""
    delta_sticky_atm: Numbers
    """With the ATM vol held."""
    delta_sticky_strike: Numbers
    """The Black or Bachelier delta at the option's own vol."""
    gamma: Numbers
    theta: Numbers
    """Per year, as today moves on with the forward and discount held, and slices on their dates."""
    vega: Numbers
    """Per unit of ATM vol."""
    vanna: Numbers
    """dV/drho."""
    volga: Numbers
    """dV/d(vol of vol)."""
    vanna_spot: Numbers
    """d(vega)/dF with the parameters held."""
    volga_atm: Numbers
    """d(vega)/d(ATM vol)."""
    gamma_sticky_strike: Numbers
    """The Black or Bachelier gamma at the option's own vol."""
    delta_spot: NotRequired[Numbers]
    """Where there is a `spot`: `delta` per unit of it, with all forwards following it. These six
    are the ones to add up across expiries."""
    delta_bartlett_spot: NotRequired[Numbers]
    delta_sticky_atm_spot: NotRequired[Numbers]
    delta_sticky_strike_spot: NotRequired[Numbers]
    gamma_spot: NotRequired[Numbers]
    gamma_sticky_strike_spot: NotRequired[Numbers]


class Quoted(Reply):
    """The same options, quoted three ways."""

    strikes: list[float]
    prices: Numbers
    """Discounted."""
    black_vols: Numbers
    normal_vols: Numbers
    warnings: list[Message]


class PricedPayoffs(Reply):
    prices: Numbers
    greeks: NotRequired[Greeks]


class FairVariance(Reply):
    """A variance swap to the expiry, by replication with the model's options."""

    vol: float | None
    """The root of the fair variance, in the reply's `vol_type`; null if that is infinite."""
    share_extrapolated: float | None
    """Of that variance, from strikes outside the document's `quoted_strikes`; null without them."""


class PriceReply(Quoted):
    """Prices, vols and greeks at one expiry."""

    expiry: float
    """In years."""
    forward: float
    discount: float
    payoffs: NotRequired[PricedPayoffs]
    vol_type: VolType
    """The vol in which the greeks are defined."""
    greeks: NotRequired[Greeks]
    variance_swap: NotRequired[FairVariance]
    cms: NotRequired[CmsRate]
    """With it, prices and greeks are of options on that rate, and the vols stay the swaptions'."""
    model: NotRequired[SabrDocument]
    """From a cube: the document of its smile for this swap, which every route takes."""


class DensityRequest(Swap, Valued):
    """The model, and the smile of it, whose density is wanted."""

    model: PricedDocument
    expiry: Years | None = None
    """For a surface or a cube. A SABR document has its own."""


class Atom(Reply):
    at: float
    probability: float


class Density(Reply):
    """The distribution of the forward at expiry."""

    points: list[float]
    pdf: Numbers
    cdf: Numbers
    """The chance of ending at or below each point, atoms included."""
    probabilities: Numbers
    """The weights of `points`. With the atoms they sum to 1 and have the forward as their mean."""
    atoms: list[Atom]
    """The mass at the barrier or below the first point, and the mass above the last."""
    arbitrage_free: bool
    negative_regions: list[tuple[float, float]]
    default_probability: NotRequired[float]
    """For exact CEV: the chance of having been absorbed at the barrier."""
    ray_pdf: NotRequired[Numbers]
    """For method `ray`: Jordan and Tier's own density, which is not that of their prices."""
    boundary_layer_pdf: NotRequired[Numbers]
    """Theirs near the barrier, or near infinity for beta above 1."""
    matched_pdf: NotRequired[Numbers]
    """The two joined into one that holds everywhere."""
    warnings: list[Message]


class SurfaceRequest(Valued):
    """A surface model, and the grid on which to show it."""

    model: SurfaceModel
    expiries: Annotated[Many[Years], Field(min_length=1, max_length=EXPIRIES)]
    strikes: Annotated[Many[Positive], Field(min_length=1, max_length=STRIKES)]
    strike_type: Literal["absolute", "moneyness"] = "absolute"
    """A `moneyness` multiplies each expiry's forward."""


class SurfaceReply(Reply):
    """Implied and local vols on a grid."""

    expiries: list[float]
    forwards: list[float]
    strikes: list[float]
    implied_vols: list[Numbers]
    """Black vols: a row for each expiry, with an entry for each strike."""
    local_vols: list[Numbers]
    """The model's own, or else by Dupire's relation."""
    warnings: list[Message]


class ConvertRequest(Valued):
    """Quotes of one kind, to be given as the others too."""

    expiry: Years
    forward: Level
    discount: Positive = 1.0
    strikes: Strikes
    strike_unit: QuoteUnit | None = None
    """The unit of `strikes` and `forward`. The reply is in decimals."""
    quote_type: QuoteType
    quotes: Column
    quote_unit: QuoteUnit | None = None
    premium: Premium | None = None
    """`coin` where the prices given are in units of the underlying. Those returned are cash."""
    option_type: OptionType | OptionTypes = "call"
    """Of the prices, given or returned. One for all strikes, or one for each."""
    shift: NonNegative = 0.0
    """The shift of Black vols, given and returned."""
    to_shift: NonNegative | None = None
    """The shift of the returned Black vols, if it is to be another."""
