"""Second names for the fields, and the values, that routes spell differently."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AliasChoices, Field, GetPydanticSchema
from pydantic.fields import FieldInfo

from schemas.common import VolType


def either_name(name: str, other: str) -> Any:
    """Let the field called `name` be sent as `other` too. A request with both is refused."""
    return Field(validation_alias=AliasChoices(name, other))


def other_names(field: FieldInfo) -> list[str]:
    """List the names that a field may be sent under, besides its own."""
    alias = field.validation_alias
    return [str(name) for name in alias.choices[1:]] if isinstance(alias, AliasChoices) else []


def read_as(wire: Any) -> GetPydanticSchema:
    """Parse a field as the type `wire`, whose validators bring it to the annotated type."""
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(wire))


def _as_vol_type(kind: str) -> str:
    return kind.removesuffix("_vol")


def _as_quote_type(kind: str) -> str:
    return f"{_as_vol_type(kind)}_vol"


_Spellings = Literal["black", "normal", "black_vol", "normal_vol"]
AnyVolType = Annotated[VolType, read_as(Annotated[_Spellings, AfterValidator(_as_vol_type)])]
# The `quote_type` of a route that takes only vols, where it says no more than a `vol_type` does.
VolQuoteType = Annotated[
    Literal["black_vol", "normal_vol"],
    read_as(Annotated[_Spellings, AfterValidator(_as_quote_type)]),
    either_name("quote_type", "vol_type"),
]
