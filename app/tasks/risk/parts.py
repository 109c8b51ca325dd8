"""The work of one part of a risk request: some smiles of a market, or some documents."""

import math
import pickle
from typing import Any, NamedTuple

import numpy as np

from app.adapters.model_type import Fitted
from app.adapters.registry import MODEL_TYPES
from app.adapters.surface_type import priced_on, shared_convention
from app.tasks.calibrate import Calibration, fit_and_report
from app.tasks.risk.holdings import Holding
from app.tasks.risk.valuation import HoldingRisk, Wishes, unvalued, value
from app.tasks.shared.plan import encode
from pricing.book.payoffs import Replication
from pricing.calibration.sensitivity import quote_sensitivities
from pricing.calibration.stages import Model
from pricing.compiled import Floats
from pricing.market.layout import STRIKE
from pricing.notices import Notice, PricingError
from schemas.calibration import Result
from schemas.common import Label
from schemas.risk import QuoteSensitivities, SavedModel

# What a book's owner need not hear of a fit, since it is about the quotes' strikes or the weights.
_MINOR = ("no_std_errors", "spread_adjusted", "initial_ignored", "no_greek", "no_density")

_Book = list[tuple[HoldingRisk, Replication, float]]


class Outcome(NamedTuple):
    valued: list[HoldingRisk]
    sensitivities: list[QuoteSensitivities]
    results: bytes  # JSON, without the brackets of the list
    notices: list[Notice]


def value_documents(
    documents: dict[int, SavedModel], holdings: list[Holding], wishes: Wishes
) -> bytes:
    valued, pricers = [], dict[int, Any]()
    for holding in holdings:
        saved = documents[holding.source]
        try:
            if holding.source not in pricers:
                pricers[holding.source] = MODEL_TYPES[saved.model.type].pricer(saved.model)
            priced = pricers[holding.source](holding.expiry).in_vols(wishes.vol_type)
            valued.append(value(holding, saved.id, priced, None, wishes)[0])
        except PricingError as error:
            valued.append(unvalued(holding, saved.id, error))
    return pickle.dumps(Outcome(valued, [], b"", []))


def value_market(
    calibration: Calibration,
    first: int,
    holdings: list[Holding],
    wishes: Wishes,
    with_sensitivities: bool,
) -> bytes:
    """`first` is the number of this part's first smile."""
    fitted, results = fit_and_report(calibration)
    ids, valued, books = calibration.ids, [], dict[int, _Book]()
    for holding in holdings:
        number = holding.source - first
        label = ids[number] if holding.expiry is None else None
        try:
            if isinstance(fitted, PricingError):
                raise fitted
            own, book, discount = _value_fitted(fitted, number, holding, label, wishes)
        except PricingError as error:
            own = unvalued(holding, label, error)
        else:
            books.setdefault(0 if fitted.surface else number, []).append((own, book, discount))
            if not fitted.surface:
                own.notices += _grave(results[number])
        valued.append(own)
    notices, sensitivities = [], []
    if not isinstance(fitted, PricingError) and fitted.surface:
        notices = _grave(results[0])
    if with_sensitivities:
        sensitivities = _sensitivities(calibration, fitted, books)
        for own in valued:
            if own.error and own.holding.positions:
                for entry in sensitivities if len(results) == 1 else ():
                    entry["values"] = [None] * len(entry["strikes"])
                entry = sensitivities[own.holding.source - first]
                entry["values"] = [None] * len(entry["strikes"])
    return pickle.dumps(Outcome(valued, sensitivities, encode(results)[1:-1], notices))


def _grave(result: Result) -> list[Notice]:
    return [Notice(w["code"], w["message"]) for w in result["warnings"] if w["code"] not in _MINOR]


def _value_fitted(
    fitted: Fitted, number: int, holding: Holding, label: Label, wishes: Wishes
) -> tuple[HoldingRisk, Replication, float]:
    if fitted.surface and holding.expiry:
        smile, strikes = fitted.surface.smile(holding.expiry), None
        own = priced_on(fitted.surface, smile, shared_convention(fitted.market) or smile.convention)
        priced = own.in_vols(wishes.vol_type)
    elif number in fitted.market.errors:
        raise fitted.market.errors[number]
    else:
        priced, strikes = fitted.priced(number), fitted.market.smile(number).strikes
        if wishes.vol_type != priced.convention.name:
            priced = priced.in_vols(wishes.vol_type)
    return *value(holding, label, priced, strikes, wishes), priced.discount


def _sensitivities(
    calibration: Calibration, fitted: Fitted | PricingError, books: dict[int, _Book]
) -> list[QuoteSensitivities]:
    market = calibration.market if isinstance(fitted, PricingError) else fitted.market
    values = np.zeros(market.indices.size)
    for fit, book in books.items():
        assert not isinstance(fitted, PricingError)
        if held := [entry for entry in book if entry[0].holding.positions]:
            values += _of_fit(fitted, fit, held, calibration.weighting == "vega")
    spans = map(market.span, range(len(market)))
    return [
        {"id": label, "strikes": market.table[STRIKE, s].tolist(), "values": values[s].tolist()}
        for label, s in zip(calibration.ids, spans, strict=True)
    ]


def _of_fit(fitted: Fitted, fit: int, book: _Book, by_vega: bool) -> Floats:
    expiries = [own.expiry or math.nan for own, _, _ in book]

    def worth(model: Model, after: float, until: float) -> float:
        return sum(
            discount * float(payoffs.values(model.smile(expiry))[: own.holding.positions].sum())
            for expiry, (own, payoffs, discount) in zip(expiries, book, strict=True)
            if after < expiry <= until
        )

    return quote_sensitivities(fitted.market, fitted.stages(fit), worth, max(expiries), by_vega)
