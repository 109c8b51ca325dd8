"""The SABR swaption cube: what to fit, the model document, and a point in it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.common import (
    Correlation,
    CorrelationBounds,
    Duration,
    Level,
    NonNegative,
    Positive,
    Request,
    VolType,
    Years,
    check_increasing,
)
from schemas.limits import CUBE_NODES, EXPIRIES, Many
from schemas.sabr import Beta, SabrMethod

_Line = Field(min_length=1, max_length=EXPIRIES)


class CubeGrid(Request):
    """Matrices with a row for each expiry and a column for each tenor."""

    expiries: Annotated[Many[Years], _Line]
    """The expiry of each row, in years. They increase."""
    tenors: Annotated[Many[Duration], _Line]
    """The swap's length for each column, in years. They increase."""

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        check_increasing(self.expiries, "expiries")
        check_increasing(self.tenors, "tenors")
        rows, columns = len(self.expiries), len(self.tenors)
        if rows * columns > CUBE_NODES:
            raise ValueError(f"a cube has at most {CUBE_NODES:,} nodes")
        for name, matrix in vars(self).items():
            if name in CubeGrid.model_fields or matrix is None:
                continue
            if len(matrix) != rows or any(len(row) != columns for row in matrix):
                raise ValueError(
                    f"`{name}` needs {rows} rows, one for each expiry, of {columns} entries, one "
                    "for each tenor. Write null for a hole"
                )
            if all(value is None for row in matrix for value in row):
                raise ValueError(f"`{name}` is all holes. Give at least one value")
        return self


class AtmMatrix(CubeGrid):
    """A cube's ATM vols."""

    vols: Many[Many[Positive | None]]
    """The ATM vol at each node, in decimals. A null is filled from its neighbours."""


class SmileMatrices(CubeGrid):
    """The shape of a cube's smiles. A null is filled from its neighbours."""

    rho: Many[Many[Correlation | None]]
    """The correlation of the swap rate with its vol."""
    nu: Many[Many[NonNegative | None]]
    """The vol of vol."""
    lowest: Many[Many[Level | None]] | None = None
    """The lowest strike that was fitted, less the forward. It changes no price: with `highest`,
    it tells a reply what is extrapolated."""
    highest: Many[Many[Level | None]] | None = None
    """The highest strike that was fitted, less the forward."""


class CubeSettings(Request):
    """What a cube's request and its document share."""

    type: Literal["sabr_cube"]
    method: SabrMethod = "pde"
    """How each smile is priced, as for `sabr`."""
    cap: Annotated[float, Field(gt=1.0, le=1e6)] | None = None
    """For `pde` and `universal`: the most that the stochastic vol may multiply the local vol by."""
    boundary_correction: bool = False
    """For `universal`: take off the put that reflection in the barrier calls for."""
    shift: NonNegative | None = None
    """Rates are absorbed at minus this. A fit's default is the largest of its smiles' own, and
    with beta 0 and no shift there is no barrier."""


class ShapeValues(Request):
    """Values for every node."""

    rho: Correlation | None = None
    """The correlation of the forward with its vol, between -1 and 1."""
    nu: NonNegative | None = None
    """The vol of vol, in decimals per root year."""


class CubeValues(ShapeValues):
    """Values for every node, and the cube's one beta."""

    beta: Beta | None = None
    """The backbone's exponent, from 0 to 1."""


class ShapeBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    rho: CorrelationBounds = None
    """The lowest and highest `rho` to fit, in its own unit."""
    nu: tuple[NonNegative | None, NonNegative | None] | None = None
    """The lowest and highest `nu` to fit, in its own unit."""


class CubeSpec(CubeSettings):
    """One model for smiles that each have a `tenor`. A smile of one ATM quote is a node of the ATM
    matrix; the others give rho and nu too."""

    fixed: CubeValues | None = None
    """Parameters to hold. Beta is always held: by default at 0.5 with a positive shift, else at 0
    for normal vols, else at 1."""
    initial: ShapeValues | None = None
    """One more starting point to try. None is needed."""
    bounds: ShapeBounds | None = None
    """A node that ends on a bound takes its rho and nu from its neighbours."""
    objective: Literal["vol", "price"] = "vol"
    """The errors whose squares are minimised."""


class CubeDocument(CubeSettings):
    """SABR at any expiry and tenor. Rho, nu and the ATM vol are bilinear, and flat outside their
    grids; alpha is solved from the ATM vol."""

    beta: Beta
    """The backbone's exponent, at every point."""
    vol_type: VolType
    """The kind of `atm.vols`, in which greeks are defined too."""
    vol_shift: NonNegative | None = None
    """The shift of those vols, if they are Black vols and it is not the model's own."""
    atm: AtmMatrix
    """The ATM vols, by expiry and tenor."""
    smile: SmileMatrices
    """Rho and nu, by expiry and tenor. Their grid may differ from that of `atm`."""


class Swap(Request):
    """With an `expiry`, the swap at which a cube is read. Other models take none of these."""

    tenor: Duration | None = None
    """For a cube: the swap's length, in years or as a tenor."""
    forward: Level | None = None
    """For a cube: the forward swap rate, in decimals."""
    discount: Positive | None = None
    """For a cube: the swap's annuity, which multiplies prices. If absent, 1."""
