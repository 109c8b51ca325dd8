"""Every SABR method, by the name that requests use."""

from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.formulas import Hagan2014Smile, HaganLognormalSmile, HaganNormalSmile
from pricing.models.sabr.pde import PdeSmile
from pricing.models.sabr.ray import RaySmile
from pricing.models.sabr.two_factor import TwoFactorSmile
from pricing.models.sabr.universal import UniversalSmile

METHODS: dict[str, type[SabrSmile]] = {
    "pde": PdeSmile,
    "hagan_lognormal": HaganLognormalSmile,
    "hagan_normal": HaganNormalSmile,
    "hagan_2014": Hagan2014Smile,
    "universal": UniversalSmile,
    "ray": RaySmile,
    "two_factor": TwoFactorSmile,
}
