"""How the mathematics tells its caller that something is doubtful or cannot be done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Remedy:
    """A notice's advice as a change to the calibration request, which a program can make.

    `model`, `market` and `smile` are JSON merge patches (RFC 7396) of those parts of it.
    """

    label: str
    model: Mapping[str, object] | None = None
    market: Mapping[str, object] | None = None
    smile: Mapping[str, object] | None = None
    leave_out: Sequence[int] | None = None  # quotes, by their places in the request's smile
    smile_index: int | None = None  # needed only where one result covers several smiles


USE_LOCAL_VOL = Remedy("Use local vol", model={"type": "local_vol"})


@dataclass(frozen=True, slots=True)
class Notice:
    """A result stands, with a caveat. The code is stable; the message says what to do."""

    code: str
    message: str
    remedies: Sequence[Remedy] = field(default=(), compare=False)


class PricingError(ValueError):
    """There is no result. `field` names the input at fault, where one is."""

    remedies: Sequence[Remedy] = ()

    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(code, message, field)
        self.code, self.message, self.field = code, message, field

    def __str__(self) -> str:
        return self.message

    @property
    def path(self) -> list[str]:
        return self.field.split(".") if self.field else []


class InputError(PricingError):
    """The input is malformed, as opposed to well formed but impossible to fit or price."""


def listing(numbers: Sequence[float], most: int = 4) -> str:
    """A few numbers for a message."""
    shown = ", ".join(f"{number:.6g}" for number in numbers[:most])
    return shown if len(numbers) <= most else f"{shown} and {len(numbers) - most} more"


def needs_shift(forward: float, barrier: float) -> PricingError:
    """The error for a forward at or below a model's barrier."""
    error = PricingError(
        "needs_shift",
        f"The forward {forward:.6g} is not above the model's barrier at {barrier + 0.0:.6g}. Give "
        f"the model a `shift` greater than {0.0 - forward:.6g} and than minus the lowest strike, "
        "or use beta 0 with no shift and any method but hagan_lognormal.",
        "shift",
    )
    normal = {"fixed": {"beta": 0.0}, "bounds": {"beta": None}, "shift": None, "method": None}
    error.remedies = [Remedy("Hold beta at 0, with no shift", model=normal)]
    return error


def not_martingale(lost: float, forward: float, cause: str) -> list[Notice]:
    """Say that the forward's mean at expiry falls short of the forward, by the amount `lost`."""
    size = f"{lost:.3g}" if lost > 1e-12 * forward else "less than 1e-12 of it"
    message = (
        f"{cause} the forward is not a martingale: its mean at expiry falls short by {size}. Puts "
        "are their expected payoffs. Calls keep put-call parity, and so exceed theirs by that much."
    )
    return [Notice("not_martingale", message)]
