"""Prices, greeks and densities of a model document, and conversions that need no model."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.cms import Cms, CmsRate
from schemas.common import (
    Column,
    Level,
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
    Warnings,
    Years,
)
from schemas.fx import DeltaType
from schemas.limits import DELTAS, EXPIRIES, STRIKES, Many
from schemas.models import PricedDocument, SurfaceModel
from schemas.payoffs import Payoff, PricedType
from schemas.sabr import SabrDocument
from schemas.sabr_cube import Swap
from schemas.synonyms import either_name

Delta = Annotated[float, Field(ge=-1e3, le=1e3, allow_inf_nan=False)]
Strikes = Annotated[Many[Level], Field(min_length=1, max_length=STRIKES)]
_PricedTypes = Annotated[Many[PricedType], Field(max_length=STRIKES)]
_EITHER_NUMBER = either_name("option_type", "option_types")


class PriceRequest(Swap, Valued):
    """European options to price under a model."""

    model: PricedDocument
    """A model document, from a calibration or written by hand."""
    expiry: Years | None = None
    """The time to expiry in years, for a surface or a cube. A SABR or CEV document has its own."""
    strikes: Annotated[Many[Level], Field(max_length=STRIKES)] = []
    """The strikes, absolute and in decimals."""
    deltas: Annotated[Many[Delta], Field(max_length=DELTAS)] = []
    """In place of `strikes`, each at the model's own vol there: 0.25 is a call's, and -0.25 or an
    `option_type` of `put` a put's. With no `option_type`, each is priced as that kind."""
    delta_type: DeltaType = "forward"
    """Whether `deltas` are taken against the forward or the spot. `spot` needs the document's
    `spot`."""
    premium_adjusted: bool = False
    """Whether `deltas` allow for a premium paid in the underlying."""
    option_type: Annotated[PricedType | _PricedTypes, _EITHER_NUMBER] = "call"
    """One for all strikes, or one for each. A digital call pays 1 above its strike, and a digital
    put 1 at or below it. A payer swaption is a call, and a receiver a put."""
    payoffs: Annotated[Many[Payoff], Field(max_length=STRIKES)] = []
    """Piecewise-linear payoffs, beside the strikes or in their place."""
    cms: Cms | None = None
    """Makes the options caplets and floorlets on the CMS rate. It needs no strikes."""
    vol_type: VolType | None = None
    """The vol in which greeks are defined. If absent, the document's own."""
    include: Many[Literal["greeks", "variance_swap"]] = Field(default=["greeks"])
    """Extras for the reply. A `variance_swap` needs no strikes."""


class Greeks(Reply):
    """Sensitivities of the value V, with one entry for each option.

    Each is discounted and per unit move, and is null where it does not exist.
    """

    delta: Numbers
    """dV/dF, for the forward F, with the parameters held."""
    delta_bartlett: Numbers
    """dV/dF with the vol moving as it does on average when the forward moves."""
    delta_sticky_atm: Numbers
    """dV/dF with the ATM vol held."""
    delta_sticky_strike: Numbers
    """The Black or Bachelier delta at the option's own vol."""
    gamma: Numbers
    """d2V/dF2 with the parameters held."""
    theta: Numbers
    """The change in V per year as today moves on, with the forward and discount held, and slices on
    their dates."""
    vega: Numbers
    """dV per unit of ATM vol: times 0.01 for a Black point, or 0.0001 for a normal bp."""
    vanna: Numbers
    """dV/drho; null for a model with no correlation."""
    volga: Numbers
    """dV/d(vol of vol); null for a model with none."""
    vanna_spot: Numbers
    """d(vega)/dF with the parameters held. Despite its name, it is per unit of the forward."""
    volga_atm: Numbers
    """d(vega)/d(ATM vol)."""
    gamma_sticky_strike: Numbers
    """The Black or Bachelier gamma at the option's own vol."""
    delta_spot: NotRequired[Numbers]
    """Where there is a `spot`: `delta` per unit of it, with all forwards following it. The greeks
    per unit of spot are the ones to add up across expiries."""
    delta_bartlett_spot: NotRequired[Numbers]
    """Where there is a `spot`: `delta_bartlett` per unit of it."""
    delta_sticky_atm_spot: NotRequired[Numbers]
    """Where there is a `spot`: `delta_sticky_atm` per unit of it."""
    delta_sticky_strike_spot: NotRequired[Numbers]
    """Where there is a `spot`: `delta_sticky_strike` per unit of it."""
    gamma_spot: NotRequired[Numbers]
    """Where there is a `spot`: `gamma` per unit of it, squared."""
    gamma_sticky_strike_spot: NotRequired[Numbers]
    """Where there is a `spot`: `gamma_sticky_strike` per unit of it, squared."""


class Quoted(Reply):
    """The same options, quoted three ways."""

    strikes: list[float]
    """The strikes, absolute and in decimals."""
    prices: Numbers
    """The discounted price at each strike, in cash; null where there is none."""
    black_vols: Numbers
    """The Black vol at each strike, in decimals; null where there is none. Its shift is the
    model's, or that which a conversion asked for."""
    normal_vols: Numbers
    """The normal (Bachelier) vol at each strike, in the forward's units per root year: 0.008 is 80
    bp."""
    warnings: Warnings


class PricedPayoffs(Reply):
    """The values of the request's `payoffs`."""

    prices: Numbers
    """The discounted price of each payoff."""
    greeks: NotRequired[Greeks]
    """With `greeks`: those of each payoff."""


class FairVariance(Reply):
    """A variance swap to the expiry, by replication with the model's options."""

    vol: float | None
    """The root of the fair variance, in decimals and in the reply's `vol_type`; null if that is
    infinite."""
    share_extrapolated: float | None
    """The share of that variance, from 0 to 1, that comes from strikes outside the document's
    `quoted_strikes`; null without them."""


class PriceReply(Quoted):
    """A model's prices, vols and greeks at one expiry."""

    expiry: float
    """The time to expiry, in years."""
    forward: float
    """The forward at that expiry, in decimals."""
    discount: float
    """The discount factor or annuity that multiplies the prices."""
    payoffs: NotRequired[PricedPayoffs]
    """Where the request has `payoffs`: their prices."""
    vol_type: VolType
    """The vol in which the greeks are defined."""
    greeks: NotRequired[Greeks]
    """With `greeks`: those of the option at each strike."""
    variance_swap: NotRequired[FairVariance]
    """With `variance_swap`: its fair strike."""
    cms: NotRequired[CmsRate]
    """With it, prices and greeks are of options on that rate, and the vols stay the swaptions'."""
    model: NotRequired[SabrDocument]
    """From a cube: the document of its smile for this swap, which every route takes."""


class DensityRequest(Swap, Valued):
    """A model, and the expiry at which its distribution is wanted."""

    model: PricedDocument
    """A model document, from a calibration or written by hand."""
    expiry: Years | None = None
    """The time to expiry in years, for a surface or a cube. A SABR or CEV document has its own."""


class Atom(Reply):
    """Probability that is held at one level."""

    at: float
    """The level of the underlying."""
    probability: float
    """The chance held there."""


class Density(Reply):
    """The distribution of the underlying at expiry that the model's prices imply."""

    points: list[float]
    """Levels of the underlying, increasing. They run until 1e-8 of probability is left."""
    pdf: Numbers
    """The density at each point, in probability per unit of the underlying."""
    cdf: Numbers
    """The chance of ending at or below each point, atoms included."""
    probabilities: Numbers
    """The weights of `points`. With the atoms they sum to 1 and have the forward as their mean."""
    atoms: list[Atom]
    """The mass at the barrier or below the first point, and the mass above the last."""
    arbitrage_free: bool
    """Whether the density is nowhere negative within the points."""
    negative_regions: list[tuple[float, float]]
    """Each `[from, to]` range of the underlying in which the density is negative."""
    default_probability: NotRequired[float]
    """For exact CEV: the chance of having been absorbed at the barrier."""
    ray_pdf: NotRequired[Numbers]
    """For method `ray`: Jordan and Tier's own density, which is not that of their prices."""
    boundary_layer_pdf: NotRequired[Numbers]
    """For method `ray`: their density near the barrier, or near infinity for beta above 1."""
    matched_pdf: NotRequired[Numbers]
    """For method `ray`: those two densities joined into one that holds everywhere."""
    warnings: Warnings


class SurfaceRequest(Valued):
    """A grid of expiries and strikes at which to read a surface."""

    model: SurfaceModel
    """The document of a surface model."""
    expiries: Annotated[Many[Years], Field(min_length=1, max_length=EXPIRIES)]
    """The grid's rows, in years."""
    strikes: Annotated[Many[Positive], Field(min_length=1, max_length=STRIKES)]
    """The grid's columns, as `strike_type` says."""
    strike_type: Literal["absolute", "moneyness"] = "absolute"
    """A `moneyness` multiplies each expiry's forward."""


class SurfaceReply(Reply):
    """Implied and local vols on a grid."""

    expiries: list[float]
    """The expiry of each row, in years."""
    forwards: list[float]
    """The forward at each expiry."""
    strikes: list[float]
    """The strike of each column, as it was given."""
    implied_vols: list[Numbers]
    """Black vols in decimals: a row for each expiry, with an entry for each strike."""
    local_vols: list[Numbers]
    """Lognormal local vols in decimals, in the same rows: the model's own, or else by Dupire's
    relation."""
    warnings: Warnings


class ConvertRequest(Valued):
    """One expiry's prices or vols, to be quoted in the other ways."""

    expiry: Years
    """The time to expiry, in years."""
    forward: Level
    """The forward price or rate, in `strike_unit`."""
    discount: Positive = 1.0
    """The discount factor or annuity that multiplies prices."""
    strikes: Strikes
    """The strikes, absolute and in `strike_unit`."""
    strike_unit: QuoteUnit | None = None
    """The unit of `strikes` and `forward`. The reply is in decimals."""
    quote_type: QuoteType
    """What `quotes` are: Black vols, normal (Bachelier) vols or discounted prices."""
    quotes: Column
    """One per strike, in `quote_unit`; null is a missing quote."""
    quote_unit: QuoteUnit | None = None
    """The unit of `quotes`. If absent they must be plausible as decimals."""
    premium: Premium | None = None
    """`coin` where the prices given are in units of the underlying. Those returned are cash."""
    option_type: Annotated[OptionType | OptionTypes, _EITHER_NUMBER] = "call"
    """The kind of option whose prices are given or returned. One for all strikes, or one for
    each."""
    shift: NonNegative = 0.0
    """The shift of Black vols, given and returned, in decimals."""
    to_shift: NonNegative | None = None
    """The shift of the returned Black vols, in decimals, if it is to be another."""
