"""All the checks of a market's inputs against each other, in one call."""

from collections.abc import Sequence

from pricing.compiled import Floats, Ints
from pricing.market.checks.carry import carry_findings
from pricing.market.checks.findings import CODES, Finding
from pricing.market.checks.premiums import premium_finding
from pricing.market.checks.strikes import strike_findings
from pricing.market.checks.vols import vol_findings
from pricing.market.premiums import Settled
from pricing.market.quotes import Market, RawSmile
from pricing.notices import InputError, Notice


def cross_check(
    market: Market,
    raws: Sequence[RawSmile],
    table: Floats,
    starts: Ints,
    priced: dict[int, Settled],
    spot: float | None,
) -> None:
    """Add to a market's account whatever its inputs contradict.

    `table` and `starts` hold the raw quotes, as a slip of units gets many of them dropped. One slip
    upsets several checks, so a smile hears only from the one nearest the cause.
    """
    found: dict[int, Finding] = {
        **strike_findings(raws, table, starts, market.terms),
        **vol_findings(table, starts, market.terms),
    }
    for number, settled in priced.items():
        # A forward that parity implied from prices in the wrong units says nothing of the strikes.
        is_open = not isinstance(found.get(number), InputError) or settled.given.forward is None
        if is_open and (finding := premium_finding(settled)):
            found[number] = finding
    sound = [] if spot is None else [n for n in market.usable() if n not in found]
    for number, finding in (carry_findings(market, spot, sound) | found).items():
        if isinstance(finding, InputError):
            market.errors[number] = finding
        elif number not in market.errors:
            market.warn(number, finding)


def contradictions(market: Market) -> list[tuple[int, Notice]]:
    """What the checks found in a cleaned market, by smile, for a caller that only warns."""
    found = [(number, Notice(e.code, e.message)) for number, e in market.errors.items()]
    found += [(number, notice) for number, own in market.notices.items() for notice in own]
    return sorted((pair for pair in found if pair[1].code in CODES), key=lambda pair: pair[0])
