"""Cutting a risk request into parts."""

from bisect import bisect_left
from collections.abc import Callable, Hashable
from functools import partial
from itertools import groupby, starmap
from typing import NamedTuple

from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import bad_field, too_large
from app.tasks.calibrate import Calibration, calibration_of
from app.tasks.risk.holdings import Holding, holdings_of
from app.tasks.risk.parts import Outcome, value_cube, value_documents, value_market
from app.tasks.risk.totals import Layout, add_up
from app.tasks.risk.valuation import HedgeRules, Wishes, ladder
from app.tasks.shared.documents import GREEK_SOLVES
from app.tasks.shared.plan import Plan, divisible, plan_joining
from app.tasks.shared.portions import portions
from pricing.smile.greeks import SPOT_GREEKS
from schemas import limits
from schemas.given_fields import GivenFields
from schemas.risk import RiskRequest
from schemas.sabr_cube import CubeDocument

# Matching a scenario's ATM vol prices this many smiles.
SCENARIO_SOLVES = 5
_Part = Callable[[], Outcome]


class _Work(NamedTuple):
    """What a book's sources are, and how to cut their valuation for some workers or for none."""

    seconds: float
    parts_for: Callable[[int | None], list[_Part]]
    underlyings: list[Hashable]
    has_cube: bool


def plan_risk(request: RiskRequest) -> Plan:
    """Sort a book by smile now, and plan its valuation."""
    instruments = request.hedge.instruments if request.hedge else []
    rules = HedgeRules(request.hedge.neutralise, request.hedge.delta) if request.hedge else None
    wishes = Wishes(request.vol_type, rules, request.scenarios)
    if request.model and request.market:
        calibration = calibration_of(request.model, request.market, request, request.include)
        work = _on_market(request, calibration, instruments, wishes)
    else:
        work = _on_documents(request, instruments, wishes)
    if work.has_cube and len(instruments) > limits.CUBE_HEDGE_INSTRUMENTS:
        what = "hedge instruments with a cube"
        raise too_large(limits.CUBE_HEDGE_INSTRUMENTS, what, "hedge", "instruments")
    _check_spot(request)
    layout = Layout(
        positions=len(request.positions),
        instruments=len(instruments),
        wishes=wishes,
        has_results=request.market is not None,
        has_sensitivities=request.market is not None and request.quote_sensitivities,
        underlyings=work.underlyings,
    )

    def plan_for(workers: int | None) -> Plan:
        return plan_joining(work.seconds + 2e-3, work.parts_for(workers), partial(add_up, layout))

    return divisible(plan_for)


def _on_market(
    request: RiskRequest, calibration: Calibration, instruments: list[GivenFields], wishes: Wishes
) -> _Work:
    count, kind = len(calibration.ids), MODEL_TYPES[calibration.spec.type]
    fits, with_sensitivities = kind.info["fits"], request.quote_sensitivities
    holdings = holdings_of(request.positions, instruments, calibration.ids, [fits] * count, True)
    _check_ladder(request, holdings, calibration.market.indices.size)
    each = _solves(wishes) * (kind.seconds_to_solve(calibration.spec) + 1e-5)
    seconds = calibration.seconds() + each * len(holdings)
    sources = [holding.source for holding in holdings]

    def part(first: int, portion: Calibration) -> _Part:
        own = holdings[bisect_left(sources, first) : bisect_left(sources, first + len(portion.ids))]
        return partial(value_market, portion, first, own, wishes, with_sensitivities)

    is_one = fits == "surface" or calibration.spot is not None
    return _Work(
        seconds=seconds,
        parts_for=lambda workers: list(starmap(part, calibration.portions(seconds, workers))),
        underlyings=[0 if is_one else source for source in range(count)],
        has_cube=fits == "cube",
    )


def _on_documents(request: RiskRequest, instruments: list[GivenFields], wishes: Wishes) -> _Work:
    documents = request.documents or []
    kinds = [MODEL_TYPES[saved.model.type] for saved in documents]
    ids, fits = [saved.id for saved in documents], [kind.info["fits"] for kind in kinds]
    holdings = holdings_of(request.positions, instruments, ids, fits, False)
    _check_ladder(request, holdings, 0)
    seconds = _solves(wishes) * sum(
        kinds[h.source].seconds_to_solve(documents[h.source].model) + 1e-5 for h in holdings
    )
    # A cube's holdings stay together, since they share its nodes and one hedge.
    plain = [holding for holding in holdings if fits[holding.source] != "cube"]
    cubes: list[_Part] = [
        partial(value_cube, cube, ids[source], list(own), wishes)
        for source, own in groupby(holdings, key=lambda holding: holding.source)
        if isinstance(cube := documents[source].model, CubeDocument)
    ]

    def part(first: int, end: int) -> _Part:
        some = plain[first:end]
        return partial(value_documents, {h.source: documents[h.source] for h in some}, some, wishes)

    def parts_for(workers: int | None) -> list[_Part]:
        # Parts are four times the usual length, since each must solve a surface from today.
        return [*starmap(part, portions(len(plain), 0.25 * seconds, workers)), *cubes]

    return _Work(
        seconds=seconds,
        parts_for=parts_for,
        underlyings=[_spot_of(saved.model) or (source,) for source, saved in enumerate(documents)],
        has_cube="cube" in fits,
    )


def _solves(wishes: Wishes) -> int:
    """How many smiles are priced for each holding."""
    return GREEK_SOLVES + SCENARIO_SOLVES * len(
        ladder(wishes.scenarios) if wishes.scenarios else ()
    )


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
