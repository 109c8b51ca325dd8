"""How the mathematics tells its caller that something is doubtful or cannot be done."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Notice:
    """A result stands, with a caveat. The code is stable; the message says what to do."""

    code: str
    message: str


class PricingError(ValueError):
    """There is no result. `field` names the input at fault, where one is."""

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
    return PricingError(
        "needs_shift",
        f"The forward {forward:.6g} is not above the model's barrier at {barrier + 0.0:.6g}. Give "
        f"the model a `shift` greater than {0.0 - forward:.6g} and than minus the lowest strike, "
        "or use beta 0 with no shift and any method but hagan_lognormal.",
        "shift",
    )


def not_martingale(lost: float, forward: float, cause: str) -> list[Notice]:
    """`lost` is the amount by which the mean at expiry falls short of the forward."""
    size = f"{lost:.3g}" if lost > 1e-12 * forward else "less than 1e-12 of it"
    message = (
        f"{cause} the forward is not a martingale: its mean at expiry falls short by {size}. Puts "
        "are their expected payoffs. Calls keep put-call parity, and so exceed theirs by that much."
    )
    return [Notice("not_martingale", message)]
