"""What a column's header or a title's label stands for."""

import re
import unicodedata
from enum import StrEnum
from typing import NamedTuple

from app.importing.account import bad_parameter
from app.importing.cells import BP, PERCENT, Cell, text_of
from schemas.common import OptionType


class Role(StrEnum):
    STRIKE = "strike"
    OPTION_TYPE = "option_type"
    SYMBOL = "symbol"
    UNDERLYING = "underlying"
    EXPIRY = "expiry"
    EXPIRY_DATE = "expiry_date"
    TIME_TO_EXPIRY = "time_to_expiry"
    TENOR = "tenor"
    AM_SETTLED = "am_settled"
    VALUATION_DATE = "valuation_date"
    BID = "bid"
    ASK = "ask"
    PRICE = "price"
    VOL = "vol"
    BID_VOL = "bid_vol"
    ASK_VOL = "ask_vol"
    FORWARD = "forward"
    SPOT = "spot"
    DISCOUNT = "discount"
    RATE = "rate"
    DIVIDEND_YIELD = "dividend_yield"
    SHIFT = "shift"
    WEIGHT = "weight"


PRICE_ROLES, VOL_ROLES = (Role.PRICE, Role.BID, Role.ASK), (Role.VOL, Role.BID_VOL, Role.ASK_VOL)
QUOTE_ROLES = (*PRICE_ROLES, *VOL_ROLES)
EXPIRY_ROLES = (Role.EXPIRY_DATE, Role.EXPIRY, Role.TIME_TO_EXPIRY, Role.TENOR)

_VOL = (
    "(?:black(?:scholes)?|bs|lognormal|normal|bachelier|shifted(?:lognormal|black)?|market|mkt)?"
    "(?:impl?(?:ied)?)?(?:iv|ivol|ivm|vols?|volatility|volatilities|volatilitat|volatilite|vola)"
)
_EXPIRY = "(?:option)?(?:exp|expir|expiry|expiries|expire|expires|expiration|maturity|mat)"
_SPAN = "(?:in)?(?:years?|yrs?|y|months?|(?:business|trading|calendar)?days?|d)"
# Headers are matched without case, spaces or punctuation. Of two for one role, the earlier wins.
_PATTERNS = (
    (Role.STRIKE, "strikes?(?:price|px|rate|level)?|strk|exerciseprice|k|basispreis|prixdexercice"),
    (Role.STRIKE, "(?:strike|atm)?(?:offset|shiftfromatm)|strikespread|relativestrike|relstrike"),
    (Role.STRIKE, "(?:spot|forward|fwd)?moneyness|kf|ks|ks0"),
    (Role.OPTION_TYPE, "(?:option|opt)(?:type|typ|right|side)|cp(?:flag)?|pc|callput|putcall"),
    (Role.OPTION_TYPE, "calls?(?:or)?puts?(?:flag)?|puts?(?:or)?calls?(?:flag)?|iscall"),
    (Role.OPTION_TYPE, "type|typ|right|side|kind|flag|contracttype"),
    (Role.SYMBOL, "(?:contract|option|instrument|occ|osi)(?:symbol|name|ticker|code|root)?"),
    (Role.SYMBOL, "symbol|ticker|name|security"),
    (Role.UNDERLYING, "underlying(?:symbol|ticker|name)|root(?:symbol)?|actsymbol|asset"),
    (Role.EXPIRY_DATE, f"(?:{_EXPIRY}|ex|exercise|xpry)(?:date|dt|datetime|timestamp)"),
    (Role.EXPIRY, f"{_EXPIRY}|option(?:tenor|term)|verfall(?:stag)?|falligkeit|echeance|laufzeit"),
    (Role.TIME_TO_EXPIRY, f"(?:{_EXPIRY}|t|ttm|tte|time|term|tenor|timeto{_EXPIRY}){_SPAN}"),
    (Role.TIME_TO_EXPIRY, f"(?:time|{_SPAN})(?:to|until){_EXPIRY}|dte|dtm|ttm|tte|tau|texp|t"),
    (Role.TIME_TO_EXPIRY, "years|months|(?:business|trading|calendar)?days|yearfrac(?:tion)?"),
    (Role.TENOR, "(?:swap|underlying)(?:tenor|term|length|maturity)|tenors?|term|tail|swap"),
    (Role.AM_SETTLED, "amsettle(?:ment|d)"),
    (
        Role.VALUATION_DATE,
        "(?:valuation|val|value|quote|pricing|asof|act|data|snapshot)date(?:time)?",
    ),
    (Role.VALUATION_DATE, "asof|(?:trade|business|market|download|ref|reference)date|datepulled"),
    (Role.VALUATION_DATE, "date|datum"),
    (Role.BID_VOL, f"{_VOL}bid|bid{_VOL}|ivb"),
    (Role.ASK_VOL, f"{_VOL}(?:ask|offer)|(?:ask|offer){_VOL}|iva"),
    (Role.VOL, f"(?!vol$)(?:mid|mark)?{_VOL}(?:mid|mark)?"),
    (Role.VOL, "vol|sigma"),  # "Vol" can also be the volume
    (Role.BID, "(?:best|close|closing)?bid(?:price|px|eod)?|pxbid|geld(?:kurs)?|achat"),
    (Role.ASK, "(?:best|close|closing)?(?:ask|offer)(?:price|px|eod)?|pxask|brief(?:kurs)?|vente"),
    (Role.PRICE, "(?:mid|midpoint|mark)(?:price|px)?|pxmid"),
    (Role.PRICE, "(?:settle|settlement|sett|sttlm)(?:price|pr|pric|px)?"),
    (Role.PRICE, "(?:option|market)?(?:price|prices|quote|preis|prix)"),
    (Role.PRICE, "(?:last|close|closing)(?:price|sale|px|tradedprice)?|ltp|pxlast"),
    (Role.PRICE, "(?:option)?premium"),  # often per contract
    (Role.FORWARD, "(?:impl|implied|atm)?(?:forwards?|fwd)(?:price|rate|level|swaprate)?|f|f0"),
    (Role.FORWARD, "futures?(?:price)?|swaprate|atm(?:strike|rate)|atmf"),
    (Role.SPOT, "(?:spot|stock|index|underlying)(?:price|last|level|value|close|ref)|spot|s|s0"),
    (Role.UNDERLYING, "underlying"),
    (Role.DISCOUNT, "discount(?:factor)?|df|annuity"),
    (Role.RATE, "(?:riskfree|rf)(?:interest)?(?:rate)?|(?:interest|zero|discount)?rate|r"),
    (Role.DIVIDEND_YIELD, "(?:impl|implied)?(?:dividend|div)?(?:yield|yld)|impldvd|q"),
    (Role.SHIFT, "shift|displacement"),
    (Role.WEIGHT, "weights?"),
)
_NAMES = re.compile("|".join(f"({pattern})" for _, pattern in _PATTERNS))
_UNIT_WORDS = re.compile(r"\b(?:in )?(?:pct|percent|bps?|usd|eur|gbp|inr|btc|eth)\b|\.\d$")
_SIDED = re.compile("(calls?|puts?|[cp]e?(?=[ ]))[ ]?(.*)|(.*?)[ ]?(calls?|puts?|(?<=[ ])[cp]e?)")
_SIDES: dict[str, OptionType] = {
    **dict.fromkeys(("c", "ce", "ca", "call", "calls", "calloption", "calloptions"), "call"),
    **dict.fromkeys(("p", "pe", "pa", "put", "puts", "putoption", "putoptions"), "put"),
    "payer": "call",
    "receiver": "put",
}


class Heading(NamedTuple):
    role: Role
    text: str
    rank: int = 0
    side: OptionType | None = None

    @property
    def words(self) -> str:
        return plain(self.text)

    @property
    def per_unit(self) -> float | None:
        return unit_in(self.text)


def plain(text: str) -> str:
    """Lower-case letters and digits."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", text.lower()))


def unit_in(text: str) -> float | None:
    if re.search(r"(?<![a-z])(?:bps?|basis points?)(?![a-z])", text, re.IGNORECASE):
        return BP
    return PERCENT if re.search("%|pct|percent", text, re.IGNORECASE) else None


def side_of(cell: Cell) -> OptionType | None:
    return _SIDES.get(plain(cell)) if isinstance(cell, str) else None


def heading_of(cell: Cell, named: dict[str, Role]) -> Heading | None:
    """`named` holds the caller's own names for columns."""
    text = text_of(cell)
    if role := named.get(text.casefold()):
        return Heading(role, text, -1)
    spaced = _UNIT_WORDS.sub("", unicodedata.normalize("NFKD", text.lower()).replace("_", " "))
    for whole in (spaced, re.sub(r"\(.*\)|\[.*\]", "", spaced)):
        words = " ".join(re.findall("[a-z0-9]+", whole))
        if found := _NAMES.fullmatch(plain(words)):
            return _heading(found, text, None)
        if sided := _SIDED.fullmatch(words):
            side, rest = side_of(sided[1] or sided[4]), plain(sided[2] or sided[3] or "")
            if found := _NAMES.fullmatch(rest):
                return _heading(found, text, side)
            if not rest:  # a column of prices, or of symbols, headed only "Calls"
                return Heading(Role.PRICE, text, len(_PATTERNS), side)
    return None


def named_columns(parameter: str | None) -> dict[str, Role]:
    named = {}
    for pair in parameter.split(",") if parameter else ():
        role, _, header = (part.strip() for part in pair.partition(":"))
        if role not in tuple(Role) or not header:
            message = f"Give `role:header` pairs, with roles from: {', '.join(Role)}."
            raise bad_parameter("columns", message)
        named[header.casefold()] = Role(role)
    return named


def _heading(found: re.Match[str], text: str, side: OptionType | None) -> Heading:
    rank = (found.lastindex or 1) - 1
    return Heading(_PATTERNS[rank][0], text, rank, side)
