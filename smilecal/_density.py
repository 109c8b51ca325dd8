"""A model's distribution at one expiry."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smilecal._service import refusal
from smilecal._showing import Shown, Summary, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Numbers = NDArray[np.float64]
_SHOWN_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# Quantiles are read linearly from the cdf at this many places between each two points.
_PARTS = 32


class Density(Shown):
    """The distribution of the forward at expiry, as /v1/density gives it.

    `pdf`, `cdf` and `probabilities` are at `points`. `atoms` has the mass at the barrier or below
    the first point, and the mass above the last.
    """

    def __init__(self, reply: Mapping[str, Any]) -> None:
        self._reply = reply
        self.points: Numbers = np.array(reply["points"], float)
        self.pdf: Numbers = np.array(reply["pdf"], float)
        self.cdf: Numbers = np.array(reply["cdf"], float)
        self.probabilities: Numbers = np.array(reply["probabilities"], float)
        self.atoms: pd.DataFrame = pd.DataFrame(reply["atoms"])
        self.arbitrage_free: bool = reply["arbitrage_free"]
        self.warnings: list[dict[str, str]] = reply["warnings"]

    @property
    def table(self) -> pd.DataFrame:
        """The density as a table, with a row for each point."""
        columns = {"pdf": self.pdf, "cdf": self.cdf, "probability": self.probabilities}
        return pd.DataFrame({"point": self.points, **columns})

    @property
    def mean(self) -> float:
        """The mean, which is the forward."""
        return float(
            self.points @ self.probabilities + self.atoms["at"] @ self.atoms["probability"]
        )

    @overload
    def quantile(self, probability: float) -> float: ...
    @overload
    def quantile(self, probability: ArrayLike) -> Numbers: ...
    def quantile(self, probability: ArrayLike) -> float | Numbers:
        """Return the level at or below which the forward ends with this probability.

        Beyond the points, it is the place of the atom there. Where a formula's density is negative,
        and its cdf so falls, it is the highest level that has no more than this probability below.
        """
        from scipy.interpolate import CubicHermiteSpline  # too slow to load for every call

        wanted = np.asarray(probability, float)
        if not ((wanted >= 0.0) & (wanted <= 1.0)).all():
            raise refusal("out_of_range", "Give each `probability` from 0 to 1, such as 0.05.")
        places = np.arange(_PARTS * (self.points.size - 1) + 1) / _PARTS
        levels = np.interp(places, np.arange(self.points.size), self.points)
        cdf = CubicHermiteSpline(self.points, self.cdf, self.pdf)(levels)
        rising = np.minimum.accumulate(cdf[::-1])[::-1]
        lowest, highest = self.atoms["at"]
        found: Numbers = np.interp(wanted, rising, levels, left=lowest, right=highest)
        return found if wanted.ndim else float(found)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the density, and save the figure if there is a `path`."""
        from app.display.figures import draw_density

        with new_figure(path) as figure:
            draw_density(self._reply, figure.subplots())
        return figure

    def to_dict(self) -> dict[str, Any]:
        """Return the service's reply."""
        return dict(self._reply)

    def _summary(self) -> Summary:
        verdict = "free of arbitrage" if self.arbitrage_free else "negative in places"
        names = [f"{level:.0%}" for level in _SHOWN_LEVELS]
        table = pd.DataFrame([self.quantile(_SHOWN_LEVELS)], index=["quantile"], columns=names)
        return Summary(f"Density with mean {self.mean:.6g}, {verdict}", table, self.warnings)
