"""Cutting a risk request into parts."""

import math
from collections.abc import Hashable
from functools import partial
from itertools import groupby

from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import bad_field, too_large
from app.tasks.calibrate import PART_SECONDS, calibration_of
from app.tasks.risk.holdings import Holding, holdings_of
from app.tasks.risk.parts import value_cube, value_documents, value_market
from app.tasks.risk.totals import Layout, add_up
from app.tasks.risk.valuation import HedgeRules, Wishes, ladder
from app.tasks.shared.documents import GREEK_SOLVES
from app.tasks.shared.plan import Part, Plan
from pricing.smile.greeks import SPOT_GREEKS
from schemas import limits
from schemas.risk import RiskRequest
from schemas.sabr_cube import CubeDocument

# Matching a scenario's ATM vol prices this many smiles.
SCENARIO_SOLVES = 5


def plan_risk(request: RiskRequest) -> Plan:
    """Sort a book by smile now, and plan its valuation."""
    instruments = request.hedge.instruments if request.hedge else []
    rules = HedgeRules(request.hedge.neutralise, request.hedge.delta) if request.hedge else None
    wishes = Wishes(request.vol_type, rules, request.scenarios)
    solves = GREEK_SOLVES + SCENARIO_SOLVES * len(
        ladder(request.scenarios) if request.scenarios else ()
    )
    parts: list[Part]
    underlyings: list[Hashable]
    if request.model and request.market:
        calibration = calibration_of(request.model, request.market, request, request.include)
        count, kind = len(calibration.ids), MODEL_TYPES[request.model.type]
        fits = [kind.info["fits"]] * count
        holdings = holdings_of(request.positions, instruments, calibration.ids, fits, True)
        _check_ladder(request, holdings, calibration.market.indices.size)
        each = solves * (kind.seconds_to_solve(request.model) + 1e-5)
        seconds = calibration.seconds() + each * len(holdings)
        is_one = fits[0] == "surface" or request.market.spot is not None
        underlyings = [0 if is_one else source for source in range(count)]
        by_source: list[list[Holding]] = [[] for _ in range(count)]
        for holding in holdings:
            by_source[holding.source].append(holding)
        parts = [
            partial(
                value_market,
                portion,
                first,
                [holding for own in by_source[first : first + len(portion.ids)] for holding in own],
                wishes,
                request.quote_sensitivities,
            )
            for first, portion in calibration.portions(seconds)
        ]
    else:
        documents = request.documents or []
        kinds = [MODEL_TYPES[saved.model.type] for saved in documents]
        ids, fits = [d.id for d in documents], [k.info["fits"] for k in kinds]
        holdings = holdings_of(request.positions, instruments, ids, fits, False)
        _check_ladder(request, holdings, 0)
        underlyings = [_spot_of(saved.model) or (source,) for source, saved in enumerate(documents)]
        seconds = solves * sum(
            kinds[h.source].seconds_to_solve(documents[h.source].model) + 1e-5 for h in holdings
        )
        size = max(math.ceil(len(holdings) * 4.0 * PART_SECONDS / (seconds or 1.0)), 1)
        # A cube's holdings stay together, since they share its nodes and one hedge.
        plain = [holding for holding in holdings if fits[holding.source] != "cube"]
        portions = [plain[first : first + size] for first in range(0, len(plain) or 1, size)]
        parts = [
            partial(value_documents, {h.source: documents[h.source] for h in some}, some, wishes)
            for some in portions
        ]
        for source, own in groupby(holdings, key=lambda holding: holding.source):
            if isinstance(cube := documents[source].model, CubeDocument):
                parts.append(partial(value_cube, cube, ids[source], list(own), wishes))
    if "cube" in fits and len(instruments) > limits.CUBE_HEDGE_INSTRUMENTS:
        what = "hedge instruments with a cube"
        raise too_large(limits.CUBE_HEDGE_INSTRUMENTS, what, "hedge", "instruments")
    _check_spot(request)
    layout = Layout(
        positions=len(request.positions),
        instruments=len(instruments),
        wishes=wishes,
        has_results=request.market is not None,
        has_sensitivities=request.market is not None and request.quote_sensitivities,
        underlyings=underlyings,
    )
    return Plan(seconds + 2e-3, parts, finish=partial(add_up, layout))


def _spot_of(source: object) -> float | None:
    """A market's or a document's; a cube has none."""
    return vars(source).get("spot")


def _check_spot(request: RiskRequest) -> None:
    """Refuse to hedge a spot greek where nothing has a spot."""
    sources = [request.market] if request.market else [d.model for d in request.documents or ()]
    if request.hedge is None or any(map(_spot_of, sources)):
        return
    for field, names in (
        ("delta", [request.hedge.delta]),
        ("neutralise", request.hedge.neutralise),
    ):
        if name := next((name for name in names or () if name in SPOT_GREEKS), None):
            message = f"`{name}` needs a `spot` in the market or the documents. Give one."
            raise bad_field("missing_field", message, "hedge", field)


def _check_ladder(request: RiskRequest, holdings: list[Holding], quotes: int) -> None:
    if request.scenarios is None:
        return
    count = len(ladder(request.scenarios))
    if count * len(holdings) > limits.SCENARIO_SMILES:
        raise too_large(limits.SCENARIO_SMILES, "scenarios times smiles", "scenarios")
    strikes = quotes or sum(holding.terms.strikes.size for holding in holdings)
    if request.scenarios.smiles and count * strikes > limits.SCENARIO_VOLS:
        what = "scenarios times strikes, unless `scenarios.smiles` is false"
        raise too_large(limits.SCENARIO_VOLS, what, "scenarios")
