"""What a check can find."""

from pricing.notices import InputError, Notice

# An error fails its smile, and a notice only warns.
Finding = InputError | Notice

SUSPICIOUS_UNITS = "suspicious_units"
PARITY_MISMATCH = "parity_mismatch"
BELOW_INTRINSIC = "below_intrinsic"
SUSPICIOUS_DISCOUNT = "suspicious_discount"
SPOT_MISMATCH = "spot_mismatch"
CARRY_MISMATCH = "carry_mismatch"
CODES = frozenset(
    {
        SUSPICIOUS_UNITS,
        PARITY_MISMATCH,
        BELOW_INTRINSIC,
        SUSPICIOUS_DISCOUNT,
        SPOT_MISMATCH,
        CARRY_MISMATCH,
    }
)

# No interest rate written in decimals is larger, so a forward within this may be one. Its discount
# may then be an annuity, and it has no carry.
LARGEST_RATE = 0.25
