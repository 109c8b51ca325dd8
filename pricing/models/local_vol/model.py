"""Local vol (Dupire 1994) as a surface of smiles."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pricing.compiled import Floats, floats
from pricing.market.dividends import Cut, paid_by
from pricing.models.local_vol.lattice import State, VolSlice, advanced, initial_state, pieces_for
from pricing.models.local_vol.lattice_smile import LatticeSmile
from pricing.notices import Notice, listing
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.greeks import BUMP
from pricing.smile.quoted_strikes import QuotedStrikes, quoted_range_at
from pricing.smile.smile import Dynamics, Move
from pricing.smile.smile_set import SmileSet
from pricing.smile.surface import Curve, Surface, first_live_slice, outside_slices, slice_number

# One lattice serves every expiry down to this share of the first. Below it, it must shrink too.
SHORTEST_SHARE = 1.0 / 32.0
# Bumps of the forward lie on a ladder with this ratio, within 8 times of the size that is wanted.
RUNG = 64.0


@dataclass(frozen=True, slots=True, kw_only=True)
class LocalVolSurface(Surface):
    """Slices of local vol, and the solves of the forward equation that price them."""

    slices: tuple[VolSlice, ...]
    curve: Curve
    quoted: tuple[QuotedStrikes, ...] = ()
    unmoved: "LocalVolSurface | None" = field(default=None, repr=False)
    is_rolled: bool = False
    moved_cuts: tuple[Cut, ...] | None = None  # in place of the curve's, once it no longer holds
    # The solves so far: at the slices' expiries and their doublings, and for moved surfaces.
    _states: list[State] = field(default_factory=list, init=False, repr=False, compare=False)
    _moved: dict[tuple[float, float, tuple[Cut, ...]], "LocalVolSurface"] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    _rolled: dict[float, "LocalVolSurface"] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @property
    def cuts(self) -> tuple[Cut, ...]:
        """Return the dividends by whose cash amounts the share drops."""
        return self.curve.cash_cuts if self.moved_cuts is None else self.moved_cuts

    @property
    def first_deviation(self) -> float:
        """Roughly the standard deviation of the log forward at the first expiry."""
        expiry, points, vols = self.slices[0]
        return float(np.interp(0.0, points, vols)) * math.sqrt(expiry)

    def smile(self, expiry: float) -> "LocalVolSmile":
        return LocalVolSmile(surface=self, forward=self.curve.forward(expiry), expiry=expiry)

    def slice_at(self, expiry: float) -> VolSlice:
        return self.slices[slice_number(self.slices, expiry)]

    def state_at(self, expiry: float) -> State:
        first = self.slices[0]
        if expiry < SHORTEST_SHARE * first.expiry and not self.is_rolled:
            return advanced(initial_state(first, expiry / SHORTEST_SHARE, self.cuts), first, expiry)
        self._start()
        states = self._states
        while (end := self._pillar(len(states) - 1)) <= expiry:
            states.append(self._step(len(states) - 1, end))
        done = bisect_left(states, expiry, key=lambda state: state.expiry)
        if done < len(states) and states[done].expiry == expiry:
            return states[done]
        return self._step(done - 1, expiry)

    def remember(self, states: list[State]) -> None:
        """Take over the solves that a fit has made, from the initial state on."""
        self._states[:] = states

    def up_to(self, count: int) -> "LocalVolSurface | None":
        """With only its first slices."""
        if count == 0:
            return None
        self.state_at(self.slices[count - 1].expiry)
        surface = replace(self, slices=self.slices[:count], unmoved=self)
        surface.remember(self._states[: count + 1])
        return surface

    def continuing(self, earlier: "LocalVolSurface | None", added: VolSlice) -> "LocalVolSurface":
        """A variation on this surface: another one's slices and solves, and one slice more."""
        surface = replace(self, slices=(*(earlier.slices if earlier else ()), added), unmoved=self)
        if earlier:
            earlier.state_at(earlier.slices[-1].expiry)
            surface.remember(earlier._states[: len(earlier.slices) + 1])
        return surface

    def moved(self, log_forward: float, level: float, expiry: float) -> "LocalVolSurface":
        """Move the forward to this expiry with the vol held at each absolute level, then scale."""
        if log_forward == level == 0.0:
            return self
        cuts = _moved_cuts(self.cuts, math.expm1(log_forward), expiry) if log_forward else self.cuts
        key = (log_forward, level, cuts)
        if key not in self._moved:
            if len(self._moved) > max(8, 2000 // len(self.slices)):  # some 60 MB of solves
                del self._moved[next(iter(self._moved))]
            slices = (
                VolSlice(t, x - log_forward, (1.0 + level) * vols) for t, x, vols in self.slices
            )
            self._moved[key] = replace(self, slices=tuple(slices), unmoved=self, moved_cuts=cuts)
        return self._moved[key]

    def rolled(self, years: float) -> "LocalVolSurface":
        """Return the surface this much later. Its curve is not to be read."""
        if years not in self._rolled:
            live = self.slices[first_live_slice(self.slices, years) :]
            slices = [piece._replace(expiry=piece.expiry - years) for piece in live]
            if slices[0].expiry < 1e-6 * years:  # only the last is left, and it holds for ever
                slices = [live[0]]
            cuts = tuple(Cut(t - years, share) for t, share in paid_by(self.cuts, math.inf, years))
            surface = replace(
                self, slices=tuple(slices), unmoved=None, is_rolled=True, moved_cuts=cuts
            )
            # On the same lattice, or the change in its error would swamp a day's decay.
            surface.remember([self._start()._replace(cuts=cuts)])
            self._rolled.clear()
            self._rolled[years] = surface
        return self._rolled[years]

    def _pillar(self, number: int) -> float:
        beyond = max(number + 1 - len(self.slices), 0)
        return self.slices[number - beyond].expiry * 2.0**beyond

    def _step(self, number: int, expiry: float) -> State:
        return advanced(
            self._states[number], self.slice_at(self._pillar(number)), expiry, self._pieces(number)
        )

    def _pieces(self, number: int) -> int:
        """The same for any expiry within the step and any move, or prices would jump with them."""
        if self.unmoved is not None:
            return self.unmoved._pieces(number)
        if number + 1 < len(self._states):
            return self._states[number + 1].pieces
        state, pillar = (
            self.state_at(self._pillar(number - 1)) if number else self._start(),
            self._pillar(number),
        )
        return pieces_for(state, self.slice_at(pillar), pillar)

    def _start(self) -> State:
        if not self._states:
            self._states.append(initial_state(self.slices[0], self.slices[0].expiry, self.cuts))
        return self._states[0]


def _moved_cuts(cuts: tuple[Cut, ...], move: float, expiry: float) -> tuple[Cut, ...]:
    """The amounts are held, so each earlier forward moves by a smaller share than the next."""
    moved = []
    for time, share in reversed(paid_by(cuts, expiry)):
        moved.append(Cut(time, share / (1.0 + move)))
        move /= 1.0 + share
    return (*reversed(moved), *cuts[len(moved) :])


@dataclass(frozen=True, kw_only=True)
class LocalVolSmile(LatticeSmile):
    """A local vol surface at one expiry."""

    surface: LocalVolSurface
    forward: float
    expiry: float

    @classmethod
    def set_of(cls, smiles: Sequence["LocalVolSmile"]) -> SmileSet:
        return _SharedMoves(smiles)

    def local_vols(self, strikes: Floats) -> Floats:
        _, points, vols = self.surface.slice_at(self.expiry)
        local: Floats = np.interp(np.log(strikes / self.forward), points, vols)
        return local

    @property
    def dynamics(self) -> Dynamics:
        return Dynamics(level=1.0, level_scale=1.0)

    def diffusion(self) -> Diffusion:
        expiries, points, vols = zip(*self.surface.slices, strict=True)
        rows, table = np.zeros((len(vols), 4)), np.array([np.hstack(points), np.hstack(vols)])
        rows[:, 1] = np.cumsum([each.size for each in vols])
        rows[1:, 0] = rows[:-1, 1]
        return Diffusion(scheme=Scheme.LOCAL_VOL, rows=rows, breaks=expiries[:-1], table=table)

    def moved(self, move: Move) -> "LocalVolSmile":
        surface = self.surface.moved(
            math.log1p(move.forward / self.forward), move.level, self.expiry
        )
        forward, expiry = self.forward + move.forward, self.expiry + move.expiry
        return LocalVolSmile(surface=surface, forward=forward, expiry=expiry)

    def rolled(self, years: float) -> "LocalVolSmile | None":
        later = 1.01 * self.expiry  # with room for a bump
        if slice_number(self.surface.slices, later) == 0 and not paid_by(self.surface.cuts, later):
            return None
        return replace(self, surface=self.surface.rolled(years), expiry=self.expiry - years)

    def notices(self) -> list[Notice]:
        slices = self.surface.slices
        return outside_slices(self.expiry, slices[0].expiry, slices[-1].expiry)

    def quoted_range(self) -> tuple[float, float]:
        """A surface that does not record its quotes is taken to have had them at its points."""
        low, high = self.forward * np.exp(self.surface.slice_at(self.expiry).log_moneyness[[0, -1]])
        return quoted_range_at(self.surface.quoted, self.expiry) or (float(low), float(high))

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        low, high = self.quoted_range()
        outside = (strikes < low * (1.0 - 1e-9)) | (strikes > high * (1.0 + 1e-9))
        if not outside.any():
            return []
        message = (
            f"At expiry {self.expiry:.6g} the local vol is known for strikes {low:.6g} to "
            f"{high:.6g}, and is extrapolated to {listing(strikes[outside].tolist())}. "
            "Calibrate to wider quotes to do better."
        )
        return [Notice("extrapolated", message)]

    @cached_property
    def _state(self) -> State:
        return self.surface.state_at(self.expiry)


class _SharedMoves(SmileSet):
    """Smiles whose forwards are bumped by the same shares, so that they share the moved solves.

    A moved surface is solved from today, so a bump for each expiry would cost their count squared.
    """

    smiles: Sequence[LocalVolSmile]

    def forward_steps_near(self, wanted: Floats) -> Floats:
        # Rungs are set by the surface alone, not by which of its smiles are here.
        firsts = floats([smile.surface.first_deviation for smile in self.smiles])
        lowest = np.exp2(np.round(np.log2(4.0 * BUMP * firsts)))
        rungs = np.floor(np.log(8.0 * wanted / (self.forwards * lowest)) / math.log(RUNG))
        steps: Floats = self.forwards * lowest * RUNG**rungs
        return steps
