"""The work of one part of a risk request: some smiles of a market, or some documents."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from app.adapters.model_type import Fitted
from app.adapters.registry import MODEL_TYPES
from app.adapters.sabr_cube import FittedCube, cube_of
from app.adapters.surface_type import priced_on
from app.tasks.calibrate import Calibration, fit_and_report
from app.tasks.risk.cube import risk_in_document, risk_in_fit
from app.tasks.risk.holdings import Holding
from app.tasks.risk.valuation import HoldingRisk, Subject, Valuation, Wishes, unvalued, value_all
from app.tasks.shared.plan import encode
from pricing.book.payoffs import Replication
from pricing.calibration.sensitivity import quote_sensitivities
from pricing.calibration.stages import Options
from pricing.compiled import Floats, Ints
from pricing.market.quotes import Market
from pricing.notices import Notice, PricingError
from pricing.smile.greeks import GREEKS
from schemas.calibration import Result
from schemas.common import Label
from schemas.risk import AtmVegas, QuoteSensitivities, SavedModel
from schemas.sabr_cube import CubeDocument

# What a book's owner need not hear of a fit, since it is about the quotes' strikes or the weights.
_MINOR = ("no_std_errors", "spread_adjusted", "initial_ignored", "no_greek", "no_density")

_Book = list[tuple[HoldingRisk, Replication, float]]


class Outcome(NamedTuple):
    """What one part sends back to be added up."""

    valued: list[HoldingRisk]
    places: Ints  # those of all its holdings, end to end
    rows: Floats  # the value and then each of `GREEKS`, by those places
    sensitivities: list[QuoteSensitivities]
    results: bytes  # JSON, without the brackets of the list
    notices: list[Notice]
    atm_vegas: Sequence[AtmVegas] = ()


def value_documents(
    documents: dict[int, SavedModel], holdings: list[Holding], wishes: Wishes
) -> Outcome:
    """Value holdings on saved documents."""
    entries, pricers = list[Subject | Valuation](), dict[int, Any]()
    for holding in holdings:
        saved = documents[holding.source]
        try:
            if holding.source not in pricers:
                pricers[holding.source] = MODEL_TYPES[saved.model.type].pricer(saved.model)
            priced = pricers[holding.source](holding.expiry).in_vols(wishes.vol_type)
            entries.append(Subject(holding, saved.id, priced, None))
        except PricingError as error:
            entries.append(unvalued(holding, saved.id, error))
    return _outcome(holdings, value_all(entries, wishes))


def value_cube(
    document: CubeDocument, label: Label, holdings: list[Holding], wishes: Wishes
) -> Outcome:
    """Value all the holdings in one saved cube."""
    try:
        risk = risk_in_document(cube_of(document), label, holdings, wishes)
    except PricingError as error:
        return _outcome(holdings, [unvalued(h, label, error) for h in holdings])
    outcome = _outcome(holdings, risk.valuations)
    return outcome._replace(notices=risk.notices, atm_vegas=[risk.atm_vegas])


def _outcome(holdings: list[Holding], valuations: list[Valuation]) -> Outcome:
    places = np.concatenate([np.empty(0, np.int64), *(holding.places for holding in holdings)])
    rows = np.concatenate(
        [np.empty((1 + len(GREEKS), 0)), *(own.rows for own in valuations)], axis=1
    )
    return Outcome([own.risk for own in valuations], places, rows, [], b"", [])


def value_market(
    calibration: Calibration,
    first: int,
    holdings: list[Holding],
    wishes: Wishes,
    with_sensitivities: bool,
) -> Outcome:
    """Fit some smiles and value the holdings on them.

    `first` is the number of this part's first smile.
    """
    fitted, results = fit_and_report(calibration)
    if isinstance(fitted, FittedCube):
        outcome = _of_fitted_cube(calibration, fitted, holdings, wishes, with_sensitivities)
        notices = _grave(results[0]) + outcome.notices
        return outcome._replace(results=encode(results)[1:-1], notices=notices)
    entries, books = list[Subject | Valuation](), dict[int, _Book]()
    for holding in holdings:
        number = holding.source - first
        label = calibration.ids[number] if holding.expiry is None else None
        try:
            if isinstance(fitted, PricingError):
                raise fitted
            entries.append(_subject(fitted, number, holding, label, wishes))
        except PricingError as error:
            entries.append(unvalued(holding, label, error))
    valuations = value_all(entries, wishes)
    is_surface = not isinstance(fitted, PricingError) and fitted.surface is not None
    for own, _, book in valuations:
        if book is not None:
            number = 0 if is_surface else own.holding.source - first
            books.setdefault(number, []).append((own, book, own.discount))
            own.notices += [] if is_surface else _grave(results[number])
    outcome = _outcome(holdings, valuations)
    notices, sensitivities = _grave(results[0]) if is_surface else [], []
    if with_sensitivities:
        sensitivities = _sensitivities(calibration, fitted, books)
        for own in outcome.valued:
            if own.error and own.holding.positions:
                for entry in sensitivities if len(results) == 1 else ():
                    entry["values"] = [None] * len(entry["strikes"])
                entry = sensitivities[own.holding.source - first]
                entry["values"] = [None] * len(entry["strikes"])
    shown = encode(results)[1:-1]
    return outcome._replace(sensitivities=sensitivities, results=shown, notices=notices)


def _of_fitted_cube(
    calibration: Calibration,
    fitted: FittedCube,
    holdings: list[Holding],
    wishes: Wishes,
    with_sensitivities: bool,
) -> Outcome:
    by_vega = calibration.weighting == "vega" if with_sensitivities else None
    risk = risk_in_fit(fitted, calibration.ids, holdings, wishes, by_vega)
    slopes = (
        [] if risk.by_quote is None else _by_smile(fitted.market, calibration.ids, risk.by_quote)
    )
    return _outcome(holdings, risk.valuations)._replace(
        sensitivities=slopes, notices=risk.notices, atm_vegas=[risk.atm_vegas]
    )


def _grave(result: Result) -> list[Notice]:
    return [Notice(w["code"], w["message"]) for w in result["warnings"] if w["code"] not in _MINOR]


def _subject(
    fitted: Fitted, number: int, holding: Holding, label: Label, wishes: Wishes
) -> Subject:
    if fitted.surface and holding.expiry:
        smile, strikes = fitted.surface.smile(holding.expiry), None
        own = priced_on(fitted.surface, smile, fitted.convention or smile.convention)
        priced = own.in_vols(wishes.vol_type)
    elif number in fitted.market.errors:
        raise fitted.market.errors[number]
    else:
        priced = fitted.priced(number)
        strikes = fitted.market.smile(number).strikes if wishes.scenarios else None
        if wishes.vol_type and wishes.vol_type != priced.convention.name:
            priced = priced.in_vols(wishes.vol_type)
    return Subject(holding, label, priced, strikes)


def _sensitivities(
    calibration: Calibration, fitted: Fitted | PricingError, books: dict[int, _Book]
) -> list[QuoteSensitivities]:
    market = calibration.market if isinstance(fitted, PricingError) else fitted.market
    held = {
        fit: options
        for fit, book in books.items()
        if (options := [_options(*entry) for entry in book if entry[0].holding.positions])
    }
    values, by_vega = np.zeros(market.indices.size), calibration.weighting == "vega"
    if not isinstance(fitted, PricingError):
        if fitted.cube_sensitivities and not by_vega:
            values = fitted.cube_sensitivities({fit: only for fit, (only,) in held.items()})
        else:
            for fit, options in held.items():
                values += quote_sensitivities(market, fitted.stages(fit), options, by_vega)
    return _by_smile(market, calibration.ids, values)


def _by_smile(market: Market, ids: list[Label], values: Floats) -> list[QuoteSensitivities]:
    strikes, slopes, starts = market.strikes.tolist(), values.tolist(), market.starts.tolist()
    return [
        {"id": label, "strikes": strikes[first:end], "values": slopes[first:end]}
        for label, (first, end) in zip(ids, pairwise(starts), strict=True)
    ]


def _options(own: HoldingRisk, payoffs: Replication, discount: float) -> Options:
    held = own.holding.positions  # the rest are hedge instruments
    legs = slice(held) if payoffs.is_plain else payoffs.owners < held
    return Options(own.expiry or math.nan, payoffs.strikes[legs], discount * payoffs.amounts[legs])
