"""Objects that come by the ten thousand, parsed to dictionaries in under half a model's time."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

GivenFields = dict[str, Any]


@dataclass(frozen=True, slots=True)
class CheckedAs:
    """Makes annotated `GivenFields` check and document themselves as a model does.

    No defaults are filled in. The model must have no aliases, and no validators of its own.
    """

    model: type[BaseModel]

    def __get_pydantic_core_schema__(self, _: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        fields = {
            name: core_schema.typed_dict_field(
                handler.generate_schema(field.rebuild_annotation()), required=field.is_required()
            )
            for name, field in self.model.model_fields.items()
        }
        return core_schema.typed_dict_schema(
            fields, extra_behavior="forbid", config=core_schema.CoreConfig(strict=True)
        )

    def __get_pydantic_json_schema__(
        self, _: object, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        self.model.model_rebuild()
        # Only a schema within another is given as a reference, under its own name.
        within = core_schema.list_schema(self.model.__pydantic_core_schema__)
        return dict(handler(within)["items"])
