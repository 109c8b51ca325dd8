"""A PDE search with no formula fit before it, so that two processes can compile those at once."""

import math
from functools import partial

import numpy as np

from pricing.compiled import Floats, floats
from pricing.market.quotes import Quotes
from pricing.models.sabr.base import SabrParams
from pricing.models.sabr.formula_search import ALPHA, NU, RHO
from pricing.models.sabr.pde import PdeSmile
from pricing.models.sabr.pde_search import PdeSearch
from pricing.models.sabr.smile_problem import SmileProblem
from pricing.smile.smile_set import Strikes, together
from pricing.vanilla.vols import NORMAL


def rehearse_pde_search() -> None:
    """Call the kernels of the default fit's second half, on a synthetic smile."""
    strikes, vols = floats([0.02, 0.03, 0.04, 0.05]), floats([0.0088, 0.0084, 0.0086, 0.0094])
    quotes = Quotes(
        expiry=1.0,
        forward=0.035,
        discount=1.0,
        convention=NORMAL,
        strikes=strikes,
        vols=vols,
        bids=vols,
        asks=vols,
        weights=np.ones(vols.size),
    )
    problem = SmileProblem(
        quotes=quotes,
        smile_of=partial(_smile_of, quotes),
        start=floats([0.008, 0.0, 0.1, 0.4]),
        lower=floats([1e-4, 0.0, -0.9, 0.0]),
        upper=floats([1.0, 0.0, 0.9, 2.0]),
        shift=0.0,
        barrier=-math.inf,
    )
    search = PdeSearch(np.array([ALPHA, RHO, NU]), cap=math.inf)
    (optimum,) = search.fine([(problem, problem.start)])
    fitted = together([problem.smile_of(optimum.values)])
    fitted.vols(Strikes.of([strikes]), [NORMAL])


def _smile_of(quotes: Quotes, values: Floats) -> PdeSmile:
    alpha, beta, rho, nu = values.tolist()
    params = SabrParams(alpha=alpha, beta=beta, rho=rho, nu=nu)
    return PdeSmile(params=params, forward=quotes.forward, expiry=quotes.expiry)
