"""The wire format as the JSON schemas of the OpenAPI document.

Fields are described by the docstrings under them. Those are read here, when the document is first
asked for, and not by pydantic, which would read every schema's source at every start.
"""

import ast
import inspect
import json
import sys
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from schemas import codes
from schemas.calibration import FailedResult, FittedResult
from schemas.synonyms import other_names

_PLACE = "#/components/schemas/"
# Clients that were generated from a release still use its names.
_FORMER_NAMES = {"SimulatedGreeks": "ExoticGreeks"}


def reference(kind: type) -> dict[str, str]:
    """Point to the component that describes this request or reply."""
    return {"$ref": _PLACE + kind.__name__}


def components(kinds: Iterable[type]) -> dict[str, JsonSchemaValue]:
    """Describe these requests and replies, and all their parts, by name."""
    _, definitions = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in (*kinds, FittedResult, FailedResult)],
        ref_template=_PLACE + "{model}",
        schema_generator=_Describer,
    )
    schemas: dict[str, JsonSchemaValue] = definitions["$defs"]
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            schema["properties"][name] = _optional_to_generators(field)
    _tell_results_apart(schemas)
    _list_codes(schemas)
    for former, name in _FORMER_NAMES.items():
        schemas[former] = {"$ref": _PLACE + name, "description": f"Another name for `{name}`."}
    return schemas


def query_fields(kind: type[BaseModel]) -> dict[str, JsonSchemaValue]:
    """Describe each field of a request that is sent as a query string."""
    return dict(kind.model_json_schema(schema_generator=_Describer)["properties"])


class _Describer(GenerateJsonSchema):
    """Adds each field's docstring, and its other names."""

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described = _with_docstrings(super().model_schema(schema), schema["cls"])
        for name, field in schema["cls"].model_fields.items():
            for other in other_names(field):
                _add_other_name(described, name, other)
        return described

    def typed_dict_schema(self, schema: core_schema.TypedDictSchema) -> JsonSchemaValue:
        return _with_docstrings(super().typed_dict_schema(schema), schema["cls"])


def _with_docstrings(schema: JsonSchemaValue, kind: type) -> JsonSchemaValue:
    docstrings = _field_docstrings(kind)
    for name, field in schema["properties"].items():
        if name in docstrings:
            field["description"] = docstrings[name]
        elif name == "type" and "const" in field:
            field["description"] = f"Always `{field['const']}`. It says which kind this object is."
    return schema


def _field_docstrings(kind: type) -> dict[str, str]:
    """Those of a class's own fields and of its bases'. A typed dictionary has no true bases."""
    if kind.__module__.rpartition(".")[0] != codes.__package__:
        return {}
    found: dict[str, str] = {}
    for base in reversed(vars(kind).get("__orig_bases__", kind.__bases__)):
        found |= _field_docstrings(base)
    return found | _docstrings_by_class(kind.__module__)[kind.__name__]


@cache
def _docstrings_by_class(module: str) -> dict[str, dict[str, str]]:
    return {
        node.name: {
            ast.unparse(field.target): " ".join(str(below.value.value).split())
            for field, below in pairwise(node.body)
            if isinstance(field, ast.AnnAssign)
            and isinstance(below, ast.Expr)
            and isinstance(below.value, ast.Constant)
        }
        for node in ast.parse(inspect.getsource(sys.modules[module])).body
        if isinstance(node, ast.ClassDef)
    }


def _add_other_name(schema: JsonSchemaValue, name: str, other: str) -> None:
    fields = schema["properties"]
    form = {key: value for key, value in fields[name].items() if key not in ("default", "title")}
    fields[other] = form | {"description": f"Another name for `{name}`. Give only one of the two."}
    if name in schema.get("required", ()):
        schema["required"].remove(name)
        schema["oneOf"] = [{"required": [n], "properties": {n: fields[n]}} for n in (name, other)]
    else:
        schema["not"] = {"required": [name, other]}


def _optional_to_generators(field: JsonSchemaValue) -> JsonSchemaValue:
    """Move a default one level down, where it means the same.

    openapi-typescript makes a field required if `default` stands directly in it, which is right
    for a reply that always fills it in, and wrong for a request.
    """
    default = field.pop("default", None)
    if default is None:
        return field
    said = f"{field.pop('description', '')} The default is `{json.dumps(default)}`."
    outer = {"description": said} if said[0] != " " else {}
    return outer | {"allOf": [field | {"default": default}]}


def _tell_results_apart(schemas: dict[str, Any]) -> None:
    """Let `status` narrow a `Result`, which keeps all its fields for clients that do not ask."""
    fitted, failed = reference(FittedResult), reference(FailedResult)
    mapping = {"ok": fitted["$ref"], "poor_fit": fitted["$ref"], "failed": failed["$ref"]}
    schemas["Result"]["oneOf"] = [fitted, failed]
    schemas["Result"]["discriminator"] = {"propertyName": "status", "mapping": mapping}


def _list_codes(schemas: dict[str, Any]) -> None:
    refusals = {f"Status {status}": meanings for status, meanings in codes.ERRORS.items()}
    messages = {f"Warnings: {topic}": meanings for topic, meanings in codes.WARNINGS.items()}
    messages["Errors"] = codes.ERRORS[422]
    for name, groups in (("ProblemDetails", refusals), ("Message", messages)):
        field = schemas[name]["properties"]["code"]
        for heading, meanings in groups.items():
            lines = "\n".join(f"- `{code}`: {meaning}" for code, meaning in meanings.items())
            field["description"] += f"\n\n**{heading}**\n\n{lines}"
