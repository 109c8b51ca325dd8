"""SABR in the service, and CEV, which is SABR with no vol of vol."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from functools import cache
from typing import Any

import numpy as np

from app.adapters.model_type import (
    Fitted,
    ModelType,
    Priced,
    constraints_of,
    convention_of,
    curve_to,
    dividend_fields,
    dividends_of,
    gross_forward_notices,
    one_expiry,
    parameter_infos,
    vol_fields,
)
from pricing.market.dividends import paid_by
from pricing.market.quotes import Market
from pricing.models import cev
from pricing.models.sabr.base import SabrParams, SabrSmile, check_parameter
from pricing.models.sabr.expansions import LOGNORMAL_2002
from pricing.models.sabr.fitting import (
    MOST_TOTAL_NU,
    SabrFits,
    SabrOptions,
    default_bounds,
    fit_sabr,
)
from pricing.models.sabr.formulas import FormulaSmile
from pricing.models.sabr.methods import METHODS
from pricing.models.sabr.pde import PdeSmile
from pricing.models.sabr.review import review_fits
from pricing.models.sabr.sensitivity import cube_sensitivities
from pricing.notices import InputError
from pricing.rates.compounding import CompoundedSmile, checked_period
from pricing.smile.quoted_strikes import quoted_by_smile
from pricing.smile.smile import Smile
from pricing.smile.smile_set import conventions_of
from schemas.cev import CevDocument, CevSpec
from schemas.sabr import SabrDocument, SabrSpec

Spec = SabrSpec | CevSpec
Document = SabrDocument | CevDocument
_SETTINGS = ("cap", "boundary_correction")
_ALPHA = "Today's vol, in units of (forward + shift)^(1 - beta)."


@dataclass
class SabrFamily(ModelType[Spec, Document]):
    """The first of `methods` is the default."""

    name: str
    description: str
    methods: Mapping[str, type[SabrSmile]]
    parameters: Mapping[str, str]
    holds_beta: bool

    def __post_init__(self) -> None:
        default = next(iter(self.methods))
        bounds = default_bounds(self.methods[default])
        self.info = {
            "type": self.name,
            "description": self.description,
            "fits": "each_smile",
            "default_method": default,
            "methods": [
                {"name": name, "description": m.description, "arbitrage_free": m.arbitrage_free}
                for name, m in self.methods.items()
            ],
            "parameters": parameter_infos(self.parameters, bounds),
        }

    def fit(self, spec: Spec, market: Market, spot: float | None) -> Fitted:
        options = SabrOptions(
            method=self.methods[spec.method],
            settings=method_settings(self.methods, spec),
            constraints=constraints_of(spec.fixed, spec.bounds, spec.initial),
            shift=spec.shift,
            match_atm=spec.match_atm,
            in_prices=spec.objective == "price",
            holds_beta=self.holds_beta,
        )
        fits = fit_sabr(market, options)
        reports = review_fits(fits, market)
        return Fitted(
            market=fits.market,
            spot=spot,
            model_vols=fits.model_vols,
            documents=self._documents(spec, fits, list(reports), spot),
            reports=reports,
            smile=fits.smile,
            stages=fits.stages,
            cube_sensitivities=cube_sensitivities(fits),
        )

    def _documents(
        self, spec: Spec, fits: SabrFits, numbers: list[int], spot: float | None
    ) -> dict[int, dict[str, Any]]:
        market, quoted = fits.market, quoted_by_smile(fits.market)
        columns = (market.expiries, market.forwards, market.discounts)
        terms, values = np.transpose(columns).tolist(), fits.optima.values.tolist()
        documents, extras = {}, {**fits.options.settings, **({"spot": spot} if spot else {})}
        of_vols = cache(vol_fields)
        for number, convention in zip(numbers, conventions_of(market, numbers), strict=True):
            (expiry, forward, discount), shift = terms[number], fits.shifts[number]
            _, lowest, highest = quoted[number]
            documents[number] = {
                "type": self.name,
                "method": spec.method,
                "expiry": expiry,
                "forward": forward,
                "discount": discount,
                "shift": shift,
                "params": dict(zip(self.parameters, values[number], strict=False)),
                **of_vols(convention, shift),
                "quoted_strikes": [{"expiry": expiry, "lowest": lowest, "highest": highest}],
                **(dividend_fields(paid_by(market.dividends, expiry)) if market.dividends else {}),
                **extras,
            }
        return documents

    def smile(self, document: Document) -> SabrSmile:
        method, params = self.methods[document.method], vars(document.params)
        for name, value in params.items():
            check_parameter(method, name, value, "params")
        return method(
            params=SabrParams(**{"rho": 0.0, "nu": 0.0} | params),
            forward=document.forward,
            expiry=document.expiry,
            shift=document.shift,
            **method_settings(self.methods, document),
        )

    def pricer(self, document: Document) -> Callable[[float | None], Priced]:
        smile: Smile = self.smile(document)
        if isinstance(document, SabrDocument) and (given := document.compounding):
            period = checked_period(given.start, document.expiry, given.decay, "compounding.start")
            smile = CompoundedSmile(self.smile(document), period)
        curve = curve_to(smile, document.discount, document.spot, dividends_of(document.dividends))
        return one_expiry(
            Priced(
                smile=smile,
                discount=document.discount,
                convention=convention_of(smile, document),
                spot=document.spot,
                dividend_factor=curve.dividend_factor(smile.expiry),
                notices=gross_forward_notices(curve, smile.expiry),
            )
        )

    def seconds_to_fit(self, spec: Spec, market: Market) -> float:
        method = self.methods[spec.method]
        if method is PdeSmile and not (spec.match_atm or spec.objective == "price"):
            # Black vols mean a barrier, and with it more time steps and more restarts.
            solves = np.where(market.is_normal & (spec.shift is None), 10.0, 70.0).sum()
            return 1e-3 + float(solves) * method.seconds + 2e-6 * market.indices.size
        if not issubclass(method, FormulaSmile) or spec.objective == "price":
            return (2e-3 + 5.0 * max(method.seconds, 1e-3 * method.arbitrage_free)) * len(market)
        # Only a formula in the quotes' own kind of vol is fitted wholly in compiled code.
        if method.formula == LOGNORMAL_2002:
            compiled = not market.is_normal.any() and spec.shift is None
        else:
            compiled = bool(market.is_normal.all())
        per_smile = 2e-3 if not compiled else 2e-4 if spec.match_atm else 2e-5
        return per_smile * len(market) + 2e-6 * market.indices.size

    def seconds_to_solve(self, model: Spec | Document) -> float:
        return self.methods[model.method].seconds


def method_settings(methods: Mapping[str, type[SabrSmile]], model: object) -> dict[str, Any]:
    """Return the fields of a spec or a document that its method takes, and refuse any others."""
    given = {name: value for name in _SETTINGS if (value := vars(model).get(name))}
    for name in given:
        takers = [key for key, m in methods.items() if name in (f.name for f in fields(m))]
        if vars(model)["method"] not in takers:
            message = f"`{name}` is for method `{'` or `'.join(takers)}`. Leave it out."
            raise InputError("conflicting_constraints", message, name)
    return given


SABR = SabrFamily(
    "sabr",
    "dF = A (F + shift)^beta dW, dA = nu A dZ, dW dZ = rho dt, A(0) = alpha.",
    METHODS,
    {
        "alpha": _ALPHA,
        "beta": "The backbone's exponent. Held unless `bounds` names it.",
        "rho": "The correlation of the forward with its vol.",
        "nu": (
            f"The vol of vol. A fit keeps nu sqrt(expiry) within {MOST_TOTAL_NU:g} unless bounded."
        ),
    },
    holds_beta=True,
)
CEV = SabrFamily(
    "cev",
    "dF = alpha (F + shift)^beta dW.",
    cev.METHODS,
    {"alpha": _ALPHA, "beta": "The backbone's exponent."},
    holds_beta=False,
)


def sabr_document(smile: SabrSmile, method: str, discount: float) -> dict[str, Any]:
    """Return the document of a smile whose method has this name."""
    terms = {"expiry": smile.expiry, "forward": smile.forward, "discount": discount}
    model = {"type": "sabr", "method": method, **terms, "shift": smile.shift}
    return model | {"params": asdict(smile.params)}
