"""A request's periods and caps, as caplets and checked flat vols."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.adapters.markets import PER_UNIT
from app.adapters.sabr_cube import LARGEST_RATE
from app.protocol.problems import bad_field, too_large
from pricing.compiled import floats
from pricing.market.cleaning import clean
from pricing.market.quotes import RawSmile, Weighting
from pricing.notices import Notice, listing
from pricing.rates.caplets import Caplets
from pricing.rates.compounding import Compounding
from pricing.rates.stripping import CapQuote
from pricing.vanilla.vols import NORMAL, VolConvention
from schemas import limits
from schemas.caps import Cap, CapsRequest, DroppedCap
from schemas.common import SHORTEST_EXPIRY

# A cap's maturity may be this share of its last period from that period's end.
MATURITY_SLACK = 0.4
# A forward-looking rate that fixes within this many years is the one that cap markets leave out.
SPOT_FIXING = 0.02


class CapGrid(NamedTuple):
    """What there is to strip, and an account of the rest."""

    first: int  # the place among the periods of the first caplet
    caplets: Caplets
    quotes: list[CapQuote]
    dropped: list[DroppedCap]
    notices: list[Notice]


def read_caps(request: CapsRequest) -> CapGrid:
    """Read a request. A quote that makes no sense is dropped, and wrong units are refused."""
    if len({strike for cap in request.caps for strike in cap.strikes}) > limits.CAP_STRIKES:
        raise too_large(limits.CAP_STRIKES, "different strikes", "caps", cure="Split the grid.")
    first, caplets, notices = _caplets(request)
    grid = CapGrid(first, caplets, [], [], notices)
    periods = request.periods[first:]
    ends = floats([period.end for period in periods])
    for number, cap in enumerate(request.caps):
        if len(cap.quotes) != len(cap.strikes):
            message = f"It has {len(cap.quotes)} entries for {len(cap.strikes)} strikes."
            raise bad_field(
                "length_mismatch", f"{message} Give one each.", "caps", number, "quotes"
            )
        last = int(np.abs(ends - cap.maturity).argmin())
        if abs(ends[last] - cap.maturity) <= MATURITY_SLACK * (ends[last] - periods[last].fixing):
            _read_cap(request, number, last + 1, grid)
            continue
        reason = (
            f"no period ends at its maturity, {cap.maturity:.6g} years; the nearest ends at "
            f"{ends[last]:.6g}"
        )
        strikes = _strikes(request, cap, math.nan)
        grid.dropped.extend(
            {"cap": number, "index": place, "strike": strike, "reason": reason}
            for place, strike in strikes.items()
        )
    return grid


def _caplets(request: CapsRequest) -> tuple[int, Caplets, list[Notice]]:
    periods, shift = request.periods, request.shift
    times = floats(
        [
            Compounding(p.fixing, p.end, request.decay).option_time
            if request.backward_looking
            else p.fixing
            for p in periods
        ]
    )
    if not (times >= SHORTEST_EXPIRY).any():
        message = "Every period has fixed. For a compounded rate, set `backward_looking`."
        raise bad_field("wrong_expiry", message, "periods")
    first = int((times >= SHORTEST_EXPIRY).argmax())
    is_normal = request.quote_type == "normal_vol"
    for number, period in enumerate(periods[first:], first):
        if abs(period.forward) > LARGEST_RATE:
            message = f"It is {period.forward:.6g}. Give forwards in decimals."
            raise bad_field("suspicious_units", message, "periods", number, "forward")
        if not is_normal and period.forward + shift <= 0.0:
            message = f"Black vols need forwards above minus the shift, {shift:g}. Give `shift`."
            raise bad_field("needs_shift", message, "periods", number, "forward")
    caplets = Caplets(
        times=times,
        forwards=floats([period.forward for period in periods]),
        weights=floats([period.accrual * period.discount for period in periods]),
        convention=NORMAL if is_normal else VolConvention(False, shift),
    )
    return first, caplets[first:], _period_notices(request, first)


def _period_notices(request: CapsRequest, first: int) -> list[Notice]:
    periods, notices = request.periods, []
    if first:
        message = (
            f"Periods {listing(range(first))} have fixed already, and so are in no cap. If the "
            "rate is compounded through its period, set `backward_looking`."
        )
        notices.append(Notice("period_fixed", message))
    elif not request.backward_looking and periods[0].fixing < SPOT_FIXING:
        message = (
            "The first period fixes within days, and was counted in every cap. Ibor caps are "
            "quoted without it: leave it out, or for a compounded rate set `backward_looking`."
        )
        notices.append(Notice("first_caplet_counted", message))
    gaps = [
        number
        for number, (early, late) in enumerate(pairwise(periods), 1)
        if abs(late.fixing - early.end) > MATURITY_SLACK * (early.end - early.fixing)
    ]
    if gaps:
        message = (
            f"Periods {listing(gaps)} do not start where the one before ends. Caps were taken to "
            "be just the periods given: check that none is missing."
        )
        notices.append(Notice("irregular_periods", message))
    return notices


def _strikes(request: CapsRequest, cap: Cap, par_rate: float) -> dict[int | None, float]:
    """A cap's strikes in decimals, by place; the ATM one's place is None."""
    per_unit = PER_UNIT[request.strike_unit] or 1.0
    strikes: dict[int | None, float] = {i: k / per_unit for i, k in enumerate(cap.strikes)}
    if cap.atm_quote is not None:
        strikes[None] = par_rate if cap.atm_strike is None else cap.atm_strike / per_unit
    return strikes


def _read_cap(request: CapsRequest, number: int, length: int, grid: CapGrid) -> None:
    """Screen one cap's quotes as any smile's are, with the ATM one apart: it may share a strike."""
    cap, caplets = request.caps[number], grid.caplets[:length]
    strikes = _strikes(request, cap, caplets.par_rate)
    if (widest := max(map(abs, strikes.values()), default=0.0)) > LARGEST_RATE:
        message = f"A strike comes to {widest:.0%}. Give decimals, or give `strike_unit`."
        raise bad_field("suspicious_units", message, "caps", number, "strikes")
    groups: list[tuple[list[int | None], list[float | None], str]] = [
        (list(range(len(cap.strikes))), cap.quotes, "quotes"),
        ([None] * (None in strikes), [cap.atm_quote], "atm_quote"),
    ]
    for places, quotes, name in groups:
        if not places:
            continue
        raw = RawSmile(
            expiry=float(caplets.times[-1]),
            forward=caplets.par_rate,
            quote_type=request.quote_type,
            strikes=[strikes[place] for place in places],
            quotes=quotes,
            shift=request.shift,
            per_unit=PER_UNIT[request.quote_unit],
            strikes_per_unit=1.0,
        )
        market = clean([raw], Weighting.EQUAL)
        if error := market.errors.get(0):
            raise bad_field(error.code, error.message, "caps", number, name)
        grid.notices.extend(
            Notice(notice.code, f"Cap {number}: {notice.message}")
            for notice in market.notices.get(0, ())
            if all(notice.code != earlier.code for earlier in grid.notices)
        )
        for index, vol in zip(market.indices.tolist(), market.vols.tolist(), strict=True):
            grid.quotes.append(CapQuote(number, places[index], length, strikes[places[index]], vol))
        grid.dropped.extend(
            {"cap": number, "index": places[index], "strike": strike, "reason": reason}
            for index, strike, reason in market.dropped.get(0, ())
        )
