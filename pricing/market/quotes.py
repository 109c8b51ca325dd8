"""Quotes as the market gave them, and as a fit uses them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from pricing.compiled import Flags, Floats, Ints
from pricing.market.dividends import Dividend
from pricing.market.layout import (
    ASK,
    BID,
    DISCOUNT,
    EXPIRY,
    FORWARD,
    HAS_SPREADS,
    IS_NORMAL,
    QUOTE,
    SHIFT,
    STRIKE,
    WEIGHT,
)
from pricing.notices import Notice, PricingError
from pricing.vanilla.vols import NORMAL, VolConvention

Column = Sequence[float | None] | Floats
_Entry = TypeVar("_Entry")


class QuoteType(StrEnum):
    """What a smile's quotes are."""

    BLACK_VOL = "black_vol"
    NORMAL_VOL = "normal_vol"
    PRICE = "price"


class Weighting(StrEnum):
    """What multiplies each quote's squared vol error, besides the caller's own weight."""

    AUTO = "auto"
    EQUAL = "equal"
    VEGA = "vega"
    SPREAD = "spread"


class NormalVols(Enum):
    """When prices are read as normal vols, and not as Black vols."""

    NEVER = auto()  # the model has a barrier
    IF_FORWARD_NEEDS = auto()  # a forward at or below zero has no Black vols at all
    IF_ANY_QUOTE_NEEDS = auto()  # the model has no barrier, so can fit what Black's formula cannot


class RawSmile(NamedTuple):
    """Quotes at absolute strikes, in any order. None or NaN is a missing value."""

    expiry: float
    forward: float | None  # None for prices of calls and puts, from which parity will give it
    quote_type: str  # a `QuoteType`
    strikes: Column
    quotes: Column | None = None
    bids: Column | None = None
    asks: Column | None = None
    weights: Column | None = None
    is_call: Column | None = None
    discount: float | None = None  # 1, unless parity gives it
    shift: float = 0.0
    per_unit: float | None = None  # 100 for percent; None for decimals, to be checked as such
    strikes_per_unit: float | None = None  # what the strikes were divided by; None if unstated
    strike_type: str = "absolute"  # how the strikes were written, to explain a slip in them
    premium: str | None = None  # `coin` for prices in units of the underlying, or `cash`


class EarlyExercise(NamedTuple):
    """What was taken out of one smile's American prices."""

    borrow: float  # continuously compounded; for a future it is the interest rate
    premiums: Floats  # for each raw quote; NaN if it was not needed, or has no vol
    without_vol: Flags  # the quotes that say nothing of the vol, and were blanked


class Dropped(NamedTuple):
    """A quote that was left out, and why."""

    place: int  # in the raw smile
    strike: float
    reason: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Quotes:
    """One smile's vols at increasing strikes. `bids` and `asks` are vols too, or NaN."""

    expiry: float
    forward: float
    discount: float
    convention: VolConvention
    strikes: Floats
    vols: Floats
    bids: Floats
    asks: Floats
    weights: Floats

    def time_values(self, vols: Floats) -> Floats:
        """The undiscounted out-of-the-money prices of its strikes, at these vols."""
        return np.exp(self.convention.log_prices(vols, self.strikes, self.forward, self.expiry))


@dataclass(frozen=True, slots=True, kw_only=True)
class Market:
    """The usable quotes of many smiles, laid out as in `layout`, with an account of the rest.

    The account is by smile number, and later stages of a calibration add to it.
    """

    starts: Ints
    table: Floats
    indices: Ints  # where each quote stood in its raw smile
    terms: Floats
    errors: dict[int, PricingError] = field(default_factory=dict)
    dropped: dict[int, list[Dropped]] = field(default_factory=dict)
    notices: dict[int, list[Notice]] = field(default_factory=dict)
    early_exercise: dict[int, EarlyExercise] = field(default_factory=dict)
    dividends: tuple[Dividend, ...] = ()  # of which the forwards are net

    def __len__(self) -> int:
        return self.starts.size - 1

    @property
    def forwards(self) -> Floats:
        """Each smile's forward."""
        return self.terms[:, FORWARD]

    @property
    def expiries(self) -> Floats:
        """Each smile's expiry, in years."""
        return self.terms[:, EXPIRY]

    @property
    def discounts(self) -> Floats:
        """Each smile's discount factor or annuity."""
        return self.terms[:, DISCOUNT]

    @property
    def shifts(self) -> Floats:
        """The shift of each smile's Black vols."""
        return self.terms[:, SHIFT]

    @property
    def is_normal(self) -> Flags:
        """Whether each smile's vols are normal ones."""
        return self.terms[:, IS_NORMAL] > 0.0

    @property
    def has_spreads(self) -> Flags:
        """Whether each smile came with bids and asks."""
        return self.terms[:, HAS_SPREADS] > 0.0

    @property
    def counts(self) -> Ints:
        """The number of quotes in each smile."""
        return np.diff(self.starts)

    @property
    def strikes(self) -> Floats:
        """Each quote's strike. `span` picks one smile's from this and the four below."""
        values: Floats = self.table[STRIKE]
        return values

    @property
    def vols(self) -> Floats:
        """Each quote's vol."""
        values: Floats = self.table[QUOTE]
        return values

    @property
    def bids(self) -> Floats:
        """Each quote's bid as a vol, or NaN."""
        values: Floats = self.table[BID]
        return values

    @property
    def asks(self) -> Floats:
        """Each quote's ask as a vol, or NaN."""
        values: Floats = self.table[ASK]
        return values

    @property
    def weights(self) -> Floats:
        """The weight of each quote's squared error."""
        values: Floats = self.table[WEIGHT]
        return values

    def span(self, smile: int) -> slice:
        """The places of one smile's quotes among all."""
        return slice(self.starts[smile], self.starts[smile + 1])

    def owner(self, column: int) -> int:
        """The smile to which the quote at this place belongs."""
        return int(self.starts.searchsorted(column, side="right")) - 1

    def usable(self) -> list[int]:
        """The smiles that have not failed."""
        return [smile for smile in range(len(self)) if smile not in self.errors]

    def smile(self, smile: int) -> Quotes:
        """One smile, with its values by name."""
        forward, expiry, discount = self.terms[smile, : DISCOUNT + 1].tolist()
        strikes, vols, bids, asks, weights = self.table[:, self.span(smile)]
        return Quotes(
            expiry=expiry,
            forward=forward,
            discount=discount,
            convention=self.convention_of(smile),
            strikes=strikes,
            vols=vols,
            bids=bids,
            asks=asks,
            weights=weights,
        )

    def discount_of(self, smile: int) -> float:
        """One smile's discount factor or annuity."""
        return self.terms.item(smile, DISCOUNT)

    def convention_of(self, smile: int) -> VolConvention:
        """The kind of vol in which one smile is quoted."""
        is_normal = self.terms.item(smile, IS_NORMAL)
        return NORMAL if is_normal else VolConvention(False, self.terms.item(smile, SHIFT))

    def warn(self, smile: int, notice: Notice) -> None:
        """Add a caveat to one smile's account."""
        self.notices.setdefault(smile, []).append(notice)

    def copy(self) -> "Market":
        """The same quotes with an account of their own."""
        return self._with(self.starts, self.table, self.indices)

    def part(self, first: int, end: int) -> "Market":
        """Smiles `first` up to `end`, numbered from 0."""
        columns = slice(self.starts[first], self.starts[end])

        def own(account: dict[int, _Entry]) -> dict[int, _Entry]:
            return {
                smile - first: account[smile] for smile in range(first, end) if smile in account
            }

        return Market(
            starts=self.starts[first : end + 1] - self.starts[first],
            table=np.ascontiguousarray(self.table[:, columns]),
            indices=self.indices[columns],
            terms=self.terms[first:end],
            errors=own(self.errors),
            dropped=own(self.dropped),
            notices=own(self.notices),
            early_exercise=own(self.early_exercise),
            dividends=self.dividends,
        )

    def without(self, unwanted: Flags, reason: str) -> "Market":
        """The market less these quotes, which are listed as dropped for this reason."""
        kept = np.logical_not(unwanted)
        starts = np.concatenate([[0], np.cumsum(kept)])[self.starts]
        market = self._with(starts, np.ascontiguousarray(self.table[:, kept]), self.indices[kept])
        for column in np.flatnonzero(unwanted).tolist():
            quote = Dropped(int(self.indices[column]), float(self.strikes[column]), reason)
            market.dropped.setdefault(self.owner(column), []).append(quote)
        for dropped in market.dropped.values():
            dropped.sort()
        return market

    def _with(self, starts: Ints, table: Floats, indices: Ints) -> "Market":
        return Market(
            starts=starts,
            table=table,
            indices=indices,
            terms=self.terms,
            errors=dict(self.errors),
            dropped={smile: list(quotes) for smile, quotes in self.dropped.items()},
            notices={smile: list(notices) for smile, notices in self.notices.items()},
            early_exercise=self.early_exercise,
            dividends=self.dividends,
        )
