"""SVI slices as a surface of smiles, joined in time so that no arbitrage is added.

At a fixed k, total variance is linear in time from zero to the first slice and from each slice to
the next. After the last it rises at every k by that slice's ATM variance a year. docs/svi.md says
why each of these keeps the density positive, and when prices are mixed instead.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pricing.compiled import Floats, floats
from pricing.models.svi.arbitrage import Breach, blends_safely, butterflies, crossings
from pricing.models.svi.blend import Blend
from pricing.models.svi.slices import Raw, RawSlice
from pricing.notices import Notice, listing
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.quoted_strikes import QuotedStrikes, quoted_range_at
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.smile.surface import Curve, Surface
from pricing.vanilla.vols import BLACK, VolConvention

_TODAY = RawSlice(0.0, Raw(0.0, 0.0, 0.0, 0.0, 1.0))
# A simulation's local vol is held over periods of at most this share of the time to expiry, and is
# tabulated at these many ATM deviations from the forward.
_LONGEST_PERIOD = 1.0 / 12.0
_TABLE_POINTS = np.sinh(np.linspace(-4.5, 4.5, 241))


@dataclass(frozen=True, kw_only=True)
class SviSurface(Surface):
    """The slices of one underlying, which may hold arbitrage if they were typed by hand."""

    slices: tuple[RawSlice, ...]
    curve: Curve
    quoted: tuple[QuotedStrikes, ...] = ()
    _is_safe: dict[float, bool] = field(default_factory=dict, repr=False)  # by a blend's start

    def smile(self, expiry: float) -> "SviSmile":
        forward = self.curve.forward(expiry)
        return SviSmile(surface=self, forward=forward, expiry=expiry, blend=self.blend_at(expiry))

    def varied(self, slices: tuple[RawSlice, ...]) -> "SviSurface":
        """Make a slightly different surface, which shares this one's choice of blends."""
        return replace(self, slices=slices, _is_safe=self._is_safe)

    def blend_at(self, time: float) -> Blend:
        """Find the smile at a time. At a slice's expiry, its speed is that of the time before."""
        number = bisect_left(self.slices, time, key=lambda piece: piece.expiry)
        if number < len(self.slices):
            return self._between(
                self.slices[number - 1] if number else _TODAY, self.slices[number], time
            )
        # With this much variance added, adding more is safe for any slice.
        safe = self._continued(self.slices[-1].raw.steepest_slope ** 2 / 3.0 / self._last_rate)
        if time <= safe.expiry:
            return self._between(self.slices[-1], safe, time)
        later = safe.raw._replace(a=safe.raw.a + self._last_rate * time)
        return Blend(safe.raw, later, 1.0 - safe.expiry / time, 1.0 / time)

    @cached_property
    def arbitrage(self) -> list[Notice]:
        """Warn of whatever arbitrage the slices hold, at any strike."""
        negative = [(p.expiry, found) for p in self.slices if (found := butterflies(p.raw))]
        falling = [
            (later.expiry, found)
            for earlier, later in pairwise(self.slices)
            if (found := crossings(earlier.raw, later.raw))
        ]
        faults = (
            ("negative_density", negative, "implies a negative density", "butterfly"),
            ("calendar_arbitrage", falling, "has less variance than the one before", "calendar"),
        )
        return [
            Notice(
                code,
                f"The slice at expiry {found[0][0]:.6g} {fault} {self._strikes(*found[0])}"
                f"{_and_likewise([expiry for expiry, _ in found[1:]])}. So prices there hold "
                f"{kind} arbitrage and have no local vol, and a simulation or a tree cannot match "
                "them. Calibrate `svi` to this document's vols, which gives slices that hold none.",
            )
            for code, found, fault, kind in faults
            if found
        ]

    @cached_property
    def _last_rate(self) -> float:
        return self.slices[-1].raw.atm_variance / self.slices[-1].expiry

    def _continued(self, years: float) -> RawSlice:
        expiry, raw = self.slices[-1]
        return RawSlice(expiry + years, raw._replace(a=raw.a + self._last_rate * years))

    def _between(self, earlier: RawSlice, later: RawSlice, time: float) -> Blend:
        years = later.expiry - earlier.expiry
        blend = Blend(earlier.raw, later.raw, (time - earlier.expiry) / years, 1.0 / years)
        if earlier is _TODAY:
            return blend
        if earlier.expiry not in self._is_safe:
            self._is_safe[earlier.expiry] = blends_safely(earlier.raw, later.raw)
        if self._is_safe[earlier.expiry]:
            return blend
        # Weights that keep the ATM variance all but linear (Gatheral and Jacquier 2014, lemma 5.1).
        first, last = math.sqrt(earlier.raw.atm_variance), math.sqrt(later.raw.atm_variance)
        now = math.sqrt(blend.shape(floats(0.0))[0, 0])
        weight = min(blend.weight * (first + last) / (first + now), 1.0)
        return Blend(earlier.raw, later.raw, weight, (first + last) / (2.0 * now * years), True)

    def _strikes(self, expiry: float, breaches: list[Breach]) -> str:
        forward = self.curve.forward(expiry)

        def strike(k: float) -> str:
            return f"{forward * math.exp(k):.4g}" if abs(k) < 30.0 else f"exp({k:.3g}) forwards"

        def where(breach: Breach) -> str:
            low, high, _ = breach
            if low == high and math.isinf(low):
                return f"far out in the {'left' if low < 0.0 else 'right'} wing, which is too steep"
            if low == -math.inf:
                return "at every strike" if high == math.inf else f"below strike {strike(high)}"
            if high == math.inf:
                return f"above strike {strike(low)}"
            return f"from strike {strike(low)} to {strike(high)}"

        return " and ".join(map(where, breaches))


def _and_likewise(expiries: list[float]) -> str:
    return f" (and likewise at {listing(expiries)})" if expiries else ""


@dataclass(frozen=True, kw_only=True)
class SviSmile(Smile):
    """A smile that is fixed in K / F, and whose level scales every vol of its surface."""

    surface: SviSurface
    forward: float
    expiry: float
    blend: Blend
    variance_factor: float = 1.0  # already in `blend`

    @property
    def barrier(self) -> float:
        return 0.0

    def log_prices(self, strikes: Floats) -> Floats:
        result = self.blend.log_prices(self._log_moneyness(strikes)) + math.log(self.forward)
        return np.where(strikes > 0.0, result, -math.inf)

    def vols(self, strikes: Floats, convention: VolConvention) -> Floats:
        if convention != BLACK or self.blend.mixes_prices:
            return super().vols(strikes, convention)
        total = self.blend.shape(self._log_moneyness(strikes))[0]
        return np.where(strikes > 0.0, np.sqrt(total / self.expiry), math.nan)

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        tails, densities = self.blend.tails_and_densities(self._log_moneyness(strikes))
        return tails * (strikes > 0.0), densities * (strikes > 0.0) / self.forward

    def local_vols(self, strikes: Floats) -> Floats:
        squares = self.blend.local_variances(self._log_moneyness(strikes))
        return np.where(strikes > 0.0, np.sqrt(squares), math.nan)

    @property
    def dynamics(self) -> Dynamics:
        # The ATM vol is expected to move by twice the skew, as in SABR and in local vol.
        variance, slope, _ = self.blend.shape(floats(0.0))[:, 0].tolist()
        per_forward = slope / variance / self.forward if variance > 0.0 else 0.0
        return Dynamics(level=1.0, level_scale=1.0, level_per_forward=per_forward)

    def moved(self, move: Move) -> "SviSmile":
        expiry, factor = self.expiry + move.expiry, self.variance_factor * (1.0 + move.level) ** 2
        blend = self.surface.blend_at(expiry).scaled(factor)
        forward = self.forward + move.forward
        return replace(self, forward=forward, expiry=expiry, blend=blend, variance_factor=factor)

    def rolled(self, years: float) -> "SviSmile":
        """Take from every strike the share of the ATM variance that falls in the first `years`."""
        spent, whole = (
            self.surface.blend_at(time).shape(floats(0.0)) for time in (years, self.expiry)
        )
        left = max(1.0 - spent[0, 0] / whole[0, 0], 0.0)
        return replace(self, expiry=self.expiry - years, blend=self.blend.scaled(left))

    def diffusion(self) -> Diffusion:
        return self._diffusion

    def quoted_range(self) -> tuple[float, float] | None:
        return quoted_range_at(self.surface.quoted, self.expiry)

    def notices(self) -> list[Notice]:
        first, last = (self.surface.slices[end].expiry for end in (0, -1))
        if first * (1.0 - 1e-9) <= self.expiry <= last * (1.0 + 1e-9):
            return [*self.surface.arbitrage]
        message = (
            f"The slices run from expiry {first:.6g} to {last:.6g}. Before that the first one's "
            "vols hold; after it the ATM vol holds and the smile flattens. Calibrate to quotes "
            "nearer this expiry to do better."
        )
        return [*self.surface.arbitrage, Notice("extrapolated", message)]

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        low, high = self.quoted_range() or (-math.inf, math.inf)
        outside = (strikes < low * (1.0 - 1e-9)) | (strikes > high * (1.0 + 1e-9))
        if not outside.any():
            return []
        message = (
            f"At expiry {self.expiry:.6g} the quotes ran from strike {low:.6g} to {high:.6g}, so "
            f"the vol at {listing(strikes[outside].tolist())} is that of SVI's wing. Calibrate to "
            "wider quotes to do better."
        )
        return [Notice("extrapolated", message)]

    def _log_moneyness(self, strikes: Floats) -> Floats:
        """With 0 standing in where there is none."""
        logs = np.log(np.where(strikes > 0.0, strikes / self.forward, 1.0))
        return np.clip(logs, -700.0, 700.0)

    @cached_property
    def _diffusion(self) -> Diffusion:
        """Dupire's local vol, held over short periods at its value in the middle of each."""
        ends = self._period_ends()
        tables = [self._local_table(0.5 * (a + b)) for a, b in pairwise([0.0, *ends])]
        rows = np.zeros((len(tables), 4))
        rows[:, 1] = np.cumsum([table.shape[1] for table in tables])
        rows[1:, 0] = rows[:-1, 1]
        table = np.hstack(tables)
        return Diffusion(scheme=Scheme.LOCAL_VOL, rows=rows, breaks=tuple(ends[:-1]), table=table)

    def _period_ends(self) -> list[float]:
        pillars = [piece.expiry for piece in self.surface.slices if piece.expiry < self.expiry]
        ends: list[float] = []
        for start, end in pairwise([0.0, *pillars, self.expiry]):
            count = math.ceil((end - start) / self.expiry / _LONGEST_PERIOD)
            ends += np.linspace(start, end, count + 1)[1:].tolist()
        return ends

    def _local_table(self, time: float) -> Floats:
        """Points with no local vol, which `notices` tells of, are left to be interpolated."""
        blend = self.surface.blend_at(time).scaled(self.variance_factor)
        atm_variance = blend.shape(floats(0.0))[0, 0]
        points = min(math.sqrt(atm_variance), 1.0) * _TABLE_POINTS
        vols = np.sqrt(blend.local_variances(points))
        exists = np.isfinite(vols)
        return np.array([points[exists], vols[exists]]) if exists.any() else np.zeros((2, 1))
