"""The cube, and its smile at any expiry and tenor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pricing.compiled import Floats
from pricing.models.sabr.base import SabrParams, SabrSmile
from pricing.models.sabr.remarking import remarked
from pricing.models.sabr_cube.grid import NodeGrid, mixed, swaption_name, time_name
from pricing.notices import Notice, PricingError
from pricing.vanilla.vols import VolConvention

# A point this far outside a grid, as a share of its edge, is on it: day counts differ by as much.
EDGE = 0.02


class SwapPoint(NamedTuple):
    """One swaption's underlying: when it fixes, how long it runs, and its forward rate."""

    expiry: float
    tenor: float
    forward: float


class QuotedOffsets(NamedTuple):
    """At each smile node, the lowest and highest quoted strikes less the forward."""

    lowest: Floats
    highest: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class SabrCube:
    """ATM vols on one grid, and rho and nu on another. Matrices have a row for each expiry."""

    method: type[SabrSmile]
    settings: Mapping[str, Any] = field(default_factory=dict)  # the method's own, such as a cap
    beta: float
    shift: float | None
    convention: VolConvention  # of `atm_vols`
    atm_grid: NodeGrid
    atm_vols: Floats
    smile_grid: NodeGrid
    rhos: Floats
    nus: Floats
    quoted: QuotedOffsets | None = None

    def smile(self, point: SwapPoint) -> SabrSmile:
        """Return SABR at a point, with alpha solved so that it has the matrix's ATM vol there."""
        expiry, tenor, forward = point
        shares = self.smile_grid.shares(expiry, tenor)
        rho, nu = mixed(self.rhos, shares), mixed(self.nus, shares)
        shape = self.method(
            params=SabrParams(alpha=1.0, beta=self.beta, rho=rho, nu=nu),
            forward=forward,
            expiry=expiry,
            shift=self.shift,
            **self.settings,
        )
        vol = mixed(self.atm_vols, self.atm_grid.shares(expiry, tenor))
        try:
            return remarked(shape, forward, expiry, vol, self.convention)
        except PricingError as error:
            if error.code != "no_fit":
                raise
            message = (
                f"At {swaption_name(expiry, tenor)}, with forward {forward:.6g}, rho {rho:.3g} and "
                f"nu {nu:.3g}, no alpha gives the {self.convention.name} ATM vol {vol:.6g}. Check "
                "that the forward is in decimals, or fit with a larger `shift` or method `pde`."
            )
            raise PricingError("no_fit", message) from None

    def quoted_range(self, point: SwapPoint) -> tuple[float, float] | None:
        """Return the strikes between which the smiles around a point were quoted, if known."""
        if self.quoted is None:
            return None
        shares = self.smile_grid.shares(point.expiry, point.tenor)
        lowest, highest = (point.forward + mixed(offsets, shares) for offsets in self.quoted)
        return lowest, highest

    def notices(self, point: SwapPoint) -> list[Notice]:
        """Warn of a point outside the ATM matrix, or at an expiry outside the smiles'.

        A tenor beyond the smiles' is usual, and changes little.
        """
        name = swaption_name(point.expiry, point.tenor)
        for what, lines, times, time in (
            ("ATM vols", "expiries", self.atm_grid.expiries, point.expiry),
            ("ATM vols", "tenors", self.atm_grid.tenors, point.tenor),
            ("smiles", "expiries", self.smile_grid.expiries, point.expiry),
        ):
            if not (1.0 - EDGE) * times[0] <= time <= (1.0 + EDGE) * times[-1]:
                message = (
                    f"{name} is outside the cube's {what}, whose {lines} run from "
                    f"{time_name(times[0])} to {time_name(times[-1])}, so the nearest were taken "
                    "to hold. Add quotes nearer to it to do better."
                )
                return [Notice("extrapolated", message)]
        return []
