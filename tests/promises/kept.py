"""Which values of a reply must stay as a release gave them, and how closely.

Every other field must only stay present with its type. That leaves room to correct a wrong result
(theta, scenarios, hedges, an FX smile between its quotes) and to fit better, but none to move a
saved document's prices or to change what a default means.
"""

import re

EXACT = 1e-9  # of a formula, to its rounding
GRID = 1e-5  # of a solver's grid, well inside its stated accuracy
SEARCH = 2e-3  # of where a search stops, or of a bump

_ON_A_GRID = {"pde", "two_factor", "effective_medium"}
_DEFAULT_METHODS = {"sabr": "pde", "hull_white": "pde", "dynamic_sabr": "pde", "local_vol": "pde"}
# The quotes do not determine all their parameters, so a better fit may choose others.
_UNDERDETERMINED = {"local_vol", "dynamic_sabr"}

_SMILE = r"results\[\]\.smiles\[\]\."
_MODEL = r"(results\[\]\.)?model\."
_EVERYWHERE = {
    r"code|status|errors\[\]\.loc\[\]|(.*\.)?(error\.code|vol_type|id)": EXACT,
    _MODEL + r"(type|method|expiry|forward|discount|shift|spot|curve\..*)": EXACT,
    _SMILE + r"(expiry|forward|discount|(strikes|market_vols|bid_vols|ask_vols)\[\])": EXACT,
    _SMILE + r"dropped\[\]\.index": EXACT,
}
_FITTED = {_MODEL + r"params\.\w+|" + _SMILE + r"model_vols\[\]": SEARCH}
_GREEKS = r"greeks\.(delta|delta_bartlett|delta_sticky_atm|delta_sticky_strike|gamma|vega)\[\]"
_BY_ROUTE = {
    "models": {},
    "price": {_GREEKS: SEARCH},
    "density": {"arbitrage_free|default_probability": GRID},
    "surface": {r"(expiries|forwards|strikes)\[\]": EXACT, r"local_vols\[\]\[\]": SEARCH},
    "convert": {r"(strikes|prices|black_vols|normal_vols)\[\]": EXACT},
    "arbitrage": {r"violations\[\]\.(type|level|size)": EXACT},
    "risk": {r"value|positions\.values\[\]|positions\." + _GREEKS: SEARCH},
    "remark": {r"atm_vol|model\.params\.\w+": GRID},
    "interpolate": {r"atm_vol|model\.params\.\w+": GRID},
    "beta": {"beta|std_error|alpha|r_squared|points_used": EXACT},
    "reduce": {r"model\.params\.\w+": GRID},
    "trees": {r"(times|forwards|discounts)\[\]": GRID},
    "import": {r"market\..*|reading\.(format|layout|decimal|quotes)": EXACT},
    "fx": {r"smiles\[\]\.(forward|atm_strike|pillars\[\]\.delta)": EXACT}
    | {r"smiles\[\]\.pillars\[\]\.market_strangle\.(price|\w+_strike)": EXACT}
    | {r"market\.smiles\[\]\.(expiry|forward|discount|quote_type|quote_unit)": EXACT},
    "exotics": {"price|std_error|paths": SEARCH},
    "compare": {r"results\[\]\.(price|std_error|paths)": SEARCH},
}


def is_promised(request, path):
    """Whether a field must stay in the reply. Only the names of free parameters need not."""
    return not (_is_underdetermined(request) and ".std_errors" in path)


def tolerance_of(request, path):
    """The relative change allowed in a field's values, or None if only their type is promised."""
    route = request["path"].rpartition("/")[2]
    if route == "models":
        return None
    rules = _EVERYWHERE | _BY_ROUTE.get(route, {})
    if route in ("price", "surface"):
        model = request["body"]["model"]
        method = model.get("method") or _DEFAULT_METHODS.get(model["type"])
        priced = r"(payoffs\.)?(prices|black_vols|normal_vols|implied_vols\[\])\[\]"
        rules[priced] = GRID if method in _ON_A_GRID else EXACT
    if route in ("calibrate", "batch") and not _is_underdetermined(request):
        rules |= _FITTED
    return next((size for pattern, size in rules.items() if re.fullmatch(pattern, path)), None)


def _is_underdetermined(request):
    body = request.get("body")
    return isinstance(body, dict) and body.get("model", {}).get("type") in _UNDERDETERMINED
