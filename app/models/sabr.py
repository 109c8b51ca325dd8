"""SABR in the service."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from app.models.base import Fitted, ModelType, Priced, constraints_of, one_expiry
from pricing.market.layout import DISCOUNT, IS_NORMAL
from pricing.market.quotes import Market
from pricing.models.sabr.base import SabrParams, SabrSmile
from pricing.models.sabr.fitting import (
    DEFAULT_BOUNDS,
    METHODS,
    MOST_TOTAL_NU,
    SabrOptions,
    fit_sabr,
)
from schemas.models import ModelInfo
from schemas.sabr import SabrDocument, SabrSpec

_METHODS = {
    "pde": "The effective forward equation of Hagan et al. (2014), eq. 3.3.",
    "hagan_lognormal": "The Black vol of Hagan et al. (2002), eq. 2.17.",
    "hagan_normal": "The normal vol of Hagan et al. (2002), eq. B.67.",
    "hagan_2014": "The normal vol of Hagan et al. (2014), eq. E.2.",
}
_PARAMETERS = {
    "alpha": "Today's vol, in units of (forward + shift)^(1 - beta).",
    "beta": "The backbone's exponent. Held unless `bounds` names it.",
    "rho": "The correlation of the forward with its vol.",
    "nu": f"The vol of vol. A fit keeps nu sqrt(expiry) within {MOST_TOTAL_NU:g} unless bounded.",
}
_INFO: ModelInfo = {
    "type": "sabr",
    "description": "dF = A (F + shift)^beta dW, dA = nu A dZ, dW dZ = rho dt, A(0) = alpha.",
    "fits": "each_smile",
    "default_method": "pde",
    "methods": [
        {"name": name, "description": _METHODS[name], "arbitrage_free": name == "pde"}
        for name in METHODS
    ],
    "parameters": [
        {"name": name, "description": _PARAMETERS[name], "bounds": list(bounds)}
        for name, bounds in DEFAULT_BOUNDS.items()
    ],
}


class Sabr(ModelType[SabrSpec, SabrDocument]):
    info = _INFO

    def fit(self, spec: SabrSpec, market: Market, spot: float | None) -> Fitted:
        constraints = constraints_of(spec.fixed, spec.bounds, spec.initial)
        options = SabrOptions(
            method=spec.method, constraints=constraints, shift=spec.shift, match_atm=spec.match_atm
        )
        fits = fit_sabr(market, options)
        reports = fits.reports()
        terms, values = market.terms[:, : DISCOUNT + 1].tolist(), fits.optima.values.tolist()
        documents = {}
        for number in reports:
            (forward, expiry, discount), (alpha, beta, rho, nu) = terms[number], values[number]
            documents[number] = {
                "type": "sabr",
                "method": spec.method,
                "expiry": expiry,
                "forward": forward,
                "discount": discount,
                "shift": fits.shifts[number],
                "params": {"alpha": alpha, "beta": beta, "rho": rho, "nu": nu},
            }
            if spot:
                documents[number]["spot"] = spot
        return Fitted(fits.market, fits.model_vols, documents, reports, fits.smile, fits.stages)

    def pricer(self, document: SabrDocument) -> Callable[[float | None], Priced]:
        return one_expiry(sabr_smile(document), document.discount)

    def seconds_to_fit(self, spec: SabrSpec, market: Market) -> float:
        if spec.method == "pde":
            return 1e-2 * len(market)
        # Only a formula in the quotes' own kind of vol is fitted wholly in compiled code.
        normal = market.terms[:, IS_NORMAL].tolist()
        if spec.method == "hagan_lognormal":
            compiled = not any(normal) and spec.shift is None
        else:
            compiled = all(normal)
        per_smile = 2e-3 if not compiled else 2e-4 if spec.match_atm else 2e-5
        return per_smile * len(market) + 2e-6 * market.indices.size

    def seconds_to_solve(self, model: SabrSpec | SabrDocument) -> float:
        return 2e-3 if model.method == "pde" else 2e-5


def sabr_smile(document: SabrDocument) -> SabrSmile:
    return METHODS[document.method](
        params=SabrParams(**vars(document.params)),
        forward=document.forward,
        expiry=document.expiry,
        shift=document.shift,
    )


def sabr_document(smile: SabrSmile, method: str, discount: float) -> dict[str, Any]:
    terms = {"expiry": smile.expiry, "forward": smile.forward, "discount": discount}
    model = {"type": "sabr", "method": method, **terms, "shift": smile.shift}
    return model | {"params": asdict(smile.params)}
