"""Dynamic SABR as a surface of smiles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Literal

import numpy as np

from pricing.compiled import Floats, floats
from pricing.models.dynamic_sabr.coefficients import (
    BackboneTerms,
    History,
    SabrSlice,
    local_variances,
)
from pricing.models.dynamic_sabr.two_factor import corrections
from pricing.models.local_vol import lattice
from pricing.models.local_vol.lattice_smile import LatticeSmile
from pricing.models.local_vol.model import SHORTEST_SHARE
from pricing.models.reduction.recipe import effective_sabr
from pricing.models.sabr.universal import UniversalSmile
from pricing.notices import Notice, PricingError
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.smile.surface import Curve, Surface, first_live_slice, outside_slices, slice_number

Method = Literal["pde", "two_factor", "effective_medium"]
# The first slice has this many equal steps. Later steps multiply the time by at most the ratio.
FIRST_STEPS, STEP_RATIO = 4, 1.25
_GAUSS = (0.5 - math.sqrt(1.0 / 12.0), 0.5 + math.sqrt(1.0 / 12.0))


@dataclass(frozen=True, kw_only=True)
class DynamicSabrSurface(Surface):
    """Dynamic SABR at every expiry. Its alphas are for a forward of 1: see `scale_of_alpha`."""

    beta: float
    slices: tuple[SabrSlice, ...]
    curve: Curve
    method: Method = "pde"
    _states: list[lattice.State] = field(default_factory=list, init=False, repr=False)
    _moved: dict[Move, "DynamicSabrSurface"] = field(default_factory=dict, init=False, repr=False)
    _rolled: dict[float, "DynamicSabrSurface"] = field(default_factory=dict, init=False, repr=False)

    def smile(self, expiry: float) -> "DynamicSabrSmile":
        kind = EffectiveMediumSmile if self.method == "effective_medium" else DynamicPdeSmile
        return kind(surface=self, forward=self.curve.forward(expiry), expiry=expiry)

    def slice_at(self, time: float) -> SabrSlice:
        return self.slices[slice_number(self.slices, time)]

    def history(self, time: float) -> History:
        place = slice_number(self.slices, time)
        start = self.slices[place - 1].expiry if place else 0.0
        return self._histories[place].after(time - start, self.slices[place])

    def corrections(self, time: float, backbone: BackboneTerms) -> Floats | float:
        """Give this method's factors on the effective equation's local variances."""
        if self.method != "two_factor":
            return 1.0
        return corrections(self.history, time, self.beta, backbone.z)

    def with_slices(self, slices: tuple[SabrSlice, ...]) -> "DynamicSabrSurface":
        """A variation on this surface, which takes over its solves up to where the two differ."""
        surface, same = replace(self, slices=slices), 0.0
        for own, other in zip(self.slices, slices, strict=False):
            if own != other:
                break
            same = own.expiry
        if same:
            surface._states.extend(state for state in self._states if state.expiry <= same)
        return surface

    def moved(self, move: Move) -> "DynamicSabrSurface":
        """With every alpha scaled, and every rho and nu shifted."""
        if move == Move():
            return self
        if move not in self._moved:
            if len(self._moved) > 12:
                del self._moved[next(iter(self._moved))]
            slices = (
                SabrSlice(
                    t, alpha * (1.0 + move.level), rho + move.correlation, nu + move.vol_of_vol
                )
                for t, alpha, rho, nu in self.slices
            )
            self._moved[move] = replace(self, slices=tuple(slices))
        return self._moved[move]

    def rolled(self, years: float) -> "DynamicSabrSurface":
        """Return the surface this much later. Its curve is not to be read."""
        if years not in self._rolled:
            live = self.slices[first_live_slice(self.slices, years) :]
            slices = [piece._replace(expiry=piece.expiry - years) for piece in live]
            if slices[0].expiry < 1e-6 * years:  # only the last is left, and it holds for ever
                slices = [live[0]]
            self._rolled.clear()
            self._rolled[years] = replace(self, slices=tuple(slices))
        return self._rolled[years]

    def state_at(self, expiry: float) -> lattice.State:
        first, states = self.slices[0], self._states
        if expiry < SHORTEST_SHARE * first.expiry:
            shorter = first._replace(expiry=expiry / SHORTEST_SHARE)
            return replace(self, slices=(shorter,)).state_at(expiry * (1.0 + 1e-15))
        if not states:
            flat = lattice.VolSlice(first.expiry, floats(0.0), floats(first.alpha))
            states.append(lattice.initial_state(flat, first.expiry))
        for number, end in enumerate(self._step_ends()):
            if end > expiry:
                break
            if number + 1 == len(states):
                states.append(self._step(states[-1], end, end))
        start = states[number]
        return start if start.expiry == expiry else self._step(start, expiry, end)

    @cached_property
    def _histories(self) -> list[History]:
        """At the start of each slice."""
        histories, start = [History()], 0.0
        for piece in self.slices[:-1]:
            histories.append(histories[-1].after(piece.expiry - start, piece))
            start = piece.expiry
        return histories

    @cached_property
    def _backbone(self) -> BackboneTerms:
        return BackboneTerms.at(self._states[0].lattice.log_nodes, self.beta)

    def _step_ends(self) -> Iterator[float]:
        start = self.slices[0].expiry
        yield from (start * (k / FIRST_STEPS) for k in range(1, FIRST_STEPS + 1))
        for end, *_ in self.slices[1:]:
            steps = math.ceil(math.log(end / start, STEP_RATIO) + 0.7)
            yield from (end * (start / end) ** (k / steps) for k in range(steps - 1, -1, -1))
            start = end
        yield from (start * STEP_RATIO ** (0.5 * k) for k in count(1))

    def _step(self, state: lattice.State, expiry: float, whole: float) -> lattice.State:
        """To `expiry`, within a step that ends at `whole`."""
        times = [state.expiry + share * (expiry - state.expiry) for share in _GAUSS]
        alpha = self.slice_at(times[0]).alpha
        early, late = (local_variances(self.history(t), alpha, self._backbone) for t in times)
        factors = self.corrections(0.5 * (state.expiry + expiry), self._backbone)
        vols = np.sqrt(
            np.clip(0.5 * (early + late) * factors, 1e-40, 1e40)
        )  # keeps the solve finite
        pieces = lattice.pieces_for_share(max(1.0 - state.expiry / whole, 0.3))
        piece = lattice.VolSlice(expiry, state.lattice.log_nodes, vols)
        return lattice.advanced(state, piece, expiry, pieces)


def scale_of_alpha(curve: Curve, expiry: float, beta: float) -> float:
    """Give the ratio of a document's alpha, in SABR's units at its expiry, to the model's."""
    return float(curve.forward(expiry) ** (1.0 - beta))


@dataclass(frozen=True, kw_only=True)
class DynamicSabrSmile(Smile):
    """A surface at one expiry, as far as both methods treat it alike."""

    surface: DynamicSabrSurface
    forward: float
    expiry: float

    @property
    def barrier(self) -> float:
        return 0.0

    @property
    def dynamics(self) -> Dynamics:
        slices = self.surface.slices
        _, alpha, rho, nu = slices[0]
        return Dynamics(
            level=1.0,
            level_scale=1.0,
            correlation_scale=1.0 - max(abs(piece.rho) for piece in slices),
            vol_of_vol_scale=max(sum(piece.nu for piece in slices) / len(slices), 0.1),
            level_per_forward=rho * nu / (alpha * self.forward),
        )

    def diffusion(self) -> Diffusion:
        slices = self.surface.slices
        rows = floats([(alpha, self.surface.beta, rho, nu) for _, alpha, rho, nu in slices])
        return Diffusion(scheme=Scheme.SABR, rows=rows, breaks=tuple(p.expiry for p in slices[:-1]))

    def moved(self, move: Move) -> "DynamicSabrSmile":
        backbone = (1.0 + move.forward / self.forward) ** (self.surface.beta - 1.0)
        level = move.level * backbone + (backbone - 1.0)
        surface = self.surface.moved(replace(move, forward=0.0, expiry=0.0, level=level))
        forward, expiry = self.forward + move.forward, self.expiry + move.expiry
        return replace(self, surface=surface, forward=forward, expiry=expiry)

    def rolled(self, years: float) -> "DynamicSabrSmile | None":
        if slice_number(self.surface.slices, 1.01 * self.expiry) == 0:  # with room for a bump
            return None
        return replace(self, surface=self.surface.rolled(years), expiry=self.expiry - years)

    def notices(self) -> list[Notice]:
        return outside_slices(self.expiry, 0.0, self.surface.slices[-1].expiry)


class DynamicPdeSmile(DynamicSabrSmile, LatticeSmile):
    """A smile that is read from the solution of the effective forward equation."""

    def local_vols(self, strikes: Floats) -> Floats:
        surface = self.surface
        backbone = BackboneTerms.at(np.log(strikes / self.forward), surface.beta)
        alpha = surface.slice_at(self.expiry).alpha
        variances = local_variances(surface.history(self.expiry), alpha, backbone)
        return np.sqrt(variances * surface.corrections(self.expiry, backbone))

    def absorption(self) -> float:
        strike = 1e-4 * self.forward  # the lattice has no node at zero itself
        return float(self.prices(floats(strike))[0]) / strike if self.surface.beta < 1.0 else 0.0

    @cached_property
    def _state(self) -> lattice.State:
        return self.surface.state_at(self.expiry)


class EffectiveMediumSmile(DynamicSabrSmile):
    """The universal formula, with the constants of Hagan et al. (2016), section 2.1."""

    arbitrage_free = False

    def log_prices(self, strikes: Floats) -> Floats:
        if isinstance(self._sabr, PricingError):
            return np.full(strikes.size, math.nan)
        return self._sabr.log_prices(strikes)

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        return [] if isinstance(self._sabr, PricingError) else self._sabr.strike_notices(strikes)

    def no_price_notice(self, where: str) -> Notice:
        if isinstance(self._sabr, PricingError):
            return Notice(self._sabr.code, f"{self._sabr.message} Method `pde` needs no match.")
        return self._sabr.no_price_notice(where)

    @cached_property
    def _sabr(self) -> UniversalSmile | PricingError:
        beta, cumulants = self.surface.beta, self.surface.history(self.expiry).cumulants()
        try:
            params = effective_sabr(cumulants, self.expiry, beta)
        except PricingError as error:
            return error
        params = replace(params, alpha=params.alpha * self.forward ** (1.0 - beta))
        return UniversalSmile(params=params, forward=self.forward, expiry=self.expiry, shift=0.0)
