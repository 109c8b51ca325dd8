"""/v1/remark for a cube: a new ATM matrix under the same rho and nu."""

import numpy as np

from app.adapters.sabr_cube import cube_document, cube_of, unit_notices
from app.protocol.problems import bad_field, blaming
from app.tasks.shared.plan import encode
from app.tasks.shared.reply_fields import messages
from pricing.models.sabr_cube.grid import mixed, swaption_name
from pricing.models.sabr_cube.model import SabrCube
from pricing.models.sabr_cube.review import hole_notices
from pricing.notices import Notice
from schemas.marking import RemarkRequest
from schemas.sabr_cube import CubeDocument

# An ATM vol that changes by more than this factor is more likely a slip than a market.
LARGEST_MOVE = 5.0


def remark_cube(request: RemarkRequest, saved: CubeDocument) -> bytes:
    """Return the reply that has the cube with the request's ATM matrix in place of its own."""
    for name in ("forward", "atm_vol", "discount", "spot", "expiry"):
        if getattr(request, name) is not None:
            message = f"A cube holds no `{name}`. Give its new ATM vols as `atm`."
            raise bad_field("conflicting_constraints", message, name)
    if request.atm is None:
        message = "Give the new ATM matrix, as `expiries`, `tenors` and `vols`."
        raise bad_field("missing_field", message, "atm")
    changes = {"atm": request.atm, "vol_type": request.vol_type or saved.vol_type}
    with blaming("model"):
        old, new = cube_of(saved), cube_of(saved.model_copy(update=changes))
    holes = [(i, j) for i, j in np.argwhere(np.isnan(np.array(request.atm.vols, float))).tolist()]
    notices = unit_notices(new) or _jump_notices(old, new)
    notices += hole_notices(new.atm_grid, holes, "ATM vol")
    return encode(
        {
            "model": cube_document(new, saved.method),
            "atm_vol": new.atm_vols.mean(),
            "vol_type": new.convention.name,
            "warnings": messages(notices),
        }
    )


def _jump_notices(old: SabrCube, new: SabrCube) -> list[Notice]:
    if old.convention != new.convention:
        return []
    for (row, column), vol in np.ndenumerate(new.atm_vols):
        point = new.atm_grid.expiries[row], new.atm_grid.tenors[column]
        before = mixed(old.atm_vols, old.atm_grid.shares(*point))
        if not 1.0 / LARGEST_MOVE < vol / before < LARGEST_MOVE:
            message = (
                f"The {new.convention.name} ATM vol at {swaption_name(*point)} goes from "
                f"{before:.6g} to {vol:.6g}. Check that `atm.vols` are in decimals, and of the "
                "kind that `vol_type` says."
            )
            return [Notice("suspicious_units", message)]
    return []
