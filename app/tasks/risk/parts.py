"""The work of one part of a risk request: some smiles of a market, or some documents."""

import math
import pickle
from typing import Any, NamedTuple

import numpy as np

from app.models.base import Fitted, Priced
from app.models.registry import MODEL_TYPES
from app.tasks.calibrate import Calibration, fit_and_report
from app.tasks.plan import encode
from app.tasks.risk.holdings import Holding
from app.tasks.risk.valuation import Valued, Wishes, unvalued, value
from app.tasks.views import convention_of
from pricing.book.payoffs import Replication
from pricing.calibration.sensitivity import quote_sensitivities
from pricing.calibration.stages import Model
from pricing.compiled import Floats
from pricing.market.layout import STRIKE
from pricing.notices import Notice, PricingError
from schemas.risk import QuoteSensitivities, SavedModel

# What a book's owner must hear about a fit. The rest is in `results`.
_GRAVE = ("poor_fit", "not_converged", "undetermined_parameters", "at_bound", "smile_skipped")
_Book = list[tuple[Valued, Replication, float]]


class Outcome(NamedTuple):
    valued: list[Valued]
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
            priced = pricers[holding.source](holding.expiry)
            convention = convention_of(priced.smile, wishes.vol_type)
            valued.append(value(holding, saved.id, priced, convention, None, wishes)[0])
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
                own.notices += [n for n in fitted.reports[number].notices if n.code in _GRAVE]
        valued.append(own)
    notices, sensitivities = [], []
    if not isinstance(fitted, PricingError) and fitted.surface:
        notices = [Notice(**w) for w in results[0]["warnings"] if w["code"] in _GRAVE]
    if with_sensitivities:
        sensitivities = _sensitivities(calibration, fitted, books)
        for own in valued:
            if own.error and own.holding.positions:
                for entry in sensitivities if len(results) == 1 else ():
                    entry["values"] = [None] * len(entry["strikes"])
                entry = sensitivities[own.holding.source - first]
                entry["values"] = [None] * len(entry["strikes"])
    return pickle.dumps(Outcome(valued, sensitivities, encode(results)[1:-1], notices))


def _value_fitted(
    fitted: Fitted, number: int, holding: Holding, label: Any, wishes: Wishes
) -> tuple[Valued, Replication, float]:
    if fitted.surface and holding.expiry:
        curve, expiry = fitted.surface.curve, holding.expiry
        priced = Priced(fitted.surface.smile(expiry), curve.discount(expiry), curve.notices(expiry))
        convention, strikes = convention_of(priced.smile, wishes.vol_type), None
    elif number in fitted.market.errors:
        raise fitted.market.errors[number]
    else:
        quotes = fitted.market.smile(number)
        priced, strikes = Priced(fitted.smile(number), quotes.discount, []), quotes.strikes
        convention = quotes.convention
        if wishes.vol_type not in (None, convention.name):
            convention = convention_of(priced.smile, wishes.vol_type)
    return *value(holding, label, priced, convention, strikes, wishes), priced.discount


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
