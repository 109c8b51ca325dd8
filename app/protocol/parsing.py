"""Request bodies to schema objects, with errors that name the field and the cure."""

import codecs
from datetime import date
from difflib import get_close_matches
from functools import cached_property
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin
from urllib.parse import parse_qsl

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from app.protocol.problems import MOST_ERRORS, Problem, bad_fields, too_large
from schemas import limits
from schemas.common import FieldError, Moment
from schemas.given_fields import CheckedAs
from schemas.synonyms import other_names
from schemas.times import AS_NUMBER, AS_TEXT

_Schema = TypeVar("_Schema", bound=BaseModel)
_CODES = {
    "extra_forbidden": "unknown_field",
    "invalid_expiry": "invalid_expiry",
    "missing_valuation_date": "missing_valuation_date",
}


class _Dates(BaseModel):
    """The places in a body that may hold its valuation date. All else is passed over."""

    valuation_date: Moment | None = None
    market: "_Dates | None" = None


class _BodyClock:
    """Finds a body's valuation date on demand, as it may stand after the dates that need it."""

    def __init__(self, body: bytes) -> None:
        self._body = body

    def __call__(self) -> date | None:
        return self._valuation_date

    @cached_property
    def _valuation_date(self) -> date | None:
        try:
            dates = _Dates.model_validate_json(self._body)
        except ValidationError:  # the parse that is under way reports it
            return None
        return dates.valuation_date or (dates.market.valuation_date if dates.market else None)


def parse(schema: type[_Schema], body: bytes) -> _Schema:
    """A JSON body as a request of this schema, or a `Problem` that names the fields at fault."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell saves it
        body = body.decode("utf-16", errors="replace").encode()
    if len(body) > limits.JSON_CONTAINERS:
        _check_size(body)
    body = body.removeprefix(codecs.BOM_UTF8)
    try:
        return schema.model_validate_json(body, context=_BodyClock(body))
    except ValidationError as error:
        if error.error_count() > 1000:  # to describe them all would take more than the request did
            detail = (
                f"The request has {error.error_count():,} unknown or invalid fields. See /docs."
            )
            raise Problem(422, "invalid_request", detail) from None
        raise _problem(schema, error.errors(include_url=False)) from None


def parse_query(schema: type[_Schema], query: bytes) -> _Schema:
    """A query string as a request. A repeated name has its values joined, and a blank is none."""
    values: dict[str, str] = {}
    for name, value in parse_qsl(query.decode(errors="replace")):
        values[name] = f"{values[name]},{value}" if name in values else value
    try:
        return schema.model_validate(values, strict=False)
    except ValidationError as error:
        problem = _problem(schema, error.errors(include_url=False)[:100])
        errors: list[FieldError] = [{**e, "loc": ["query", *e["loc"]]} for e in problem.errors]
        raise bad_fields(problem.code, errors) from None


def _check_size(body: bytes) -> None:
    """Count punctuation, since parsing takes many times the body's size in memory."""
    text = np.frombuffer(body, np.uint8)  # numpy counts in a fifth of the time
    for marks, limit, what in (
        (b",", limits.JSON_VALUES, "JSON values"),
        (b":", limits.JSON_FIELDS, "JSON fields"),
        (b"[{", limits.JSON_CONTAINERS, "JSON lists and objects"),
    ):
        if len(body) > limit and sum(np.count_nonzero(text == mark) for mark in marks) > limit:
            raise too_large(limit, f"{what} in a request")


def _problem(schema: type[BaseModel], faults: list[ErrorDetails]) -> Problem:
    for fault in faults:
        if fault["type"] == "too_long" and fault["ctx"]["field_type"] == "List":
            loc, _ = _locate(schema, fault["loc"])
            return too_large(fault["ctx"]["max_length"], f"entries in `{loc[-1]}`", *loc)
    if faults[0]["type"] == "json_invalid":
        if "recursion limit" in faults[0]["msg"]:
            return Problem(413, "too_large", f"The limit is {limits.JSON_DEPTH} levels of nesting.")
        return Problem(422, "invalid_json", f"{faults[0]['msg']}. Send one JSON object, in UTF-8.")
    faults = _of_the_form_given(faults)
    # A misspelt field is also a missing one, and the misspelling is the news. So is a valuation
    # date that cannot be read, rather than the dates that then lack one.
    faults.sort(
        key=lambda f: (f["type"] != "extra_forbidden", f["type"] == "missing_valuation_date")
    )
    errors = [_field_error(schema, fault) for fault in faults[:MOST_ERRORS]]
    if _name_also_given(schema, faults[0]):
        return bad_fields("repeated_field", errors)
    return bad_fields(_CODES.get(faults[0]["type"], "invalid_request"), errors)


def _name_also_given(schema: type[BaseModel], fault: ErrorDetails) -> str | None:
    """A field's second name is left over only when its first was given too."""
    if fault["type"] != "extra_forbidden":
        return None
    loc, owner = _locate(schema, fault["loc"])
    name = _own_name(owner, str(loc[-1]))
    return name if name in owner.model_fields else None


def _own_name(owner: type[BaseModel], given: str) -> str:
    fields = owner.model_fields.items()
    return next((name for name, field in fields if given in other_names(field)), given)


def _of_the_form_given(faults: list[ErrorDetails]) -> list[ErrorDetails]:
    """Where a field has several forms, leave out the complaints that it is not of the others."""
    lists = {
        fault["loc"][:depth]
        for fault in faults
        for depth, step in enumerate(fault["loc"][:-1])
        if isinstance(step, str) and step.startswith("list[")
    }
    return [
        fault
        for fault in faults
        if fault["loc"][:-1] not in lists
        and fault["loc"][-1:] != (AS_NUMBER if isinstance(fault["input"], str) else AS_TEXT,)
    ] or faults


def _field_error(schema: type[BaseModel], fault: ErrorDetails) -> FieldError:
    loc, owner = _locate(schema, fault["loc"])
    message, given = fault["msg"].removeprefix("Value error, "), fault["input"]
    if name := _name_also_given(schema, fault):
        message = f"`{name}` and `{loc[-1]}` are two names for one field. Give only one."
    elif fault["type"] == "extra_forbidden":
        names = list(owner.model_fields)
        nearest = get_close_matches(str(loc[-1])[:100].lower(), names, n=1, cutoff=0.0)[0]
        message = f"Unknown field. Did you mean `{nearest}`? The fields are: {', '.join(names)}."
    elif fault["type"].startswith("union_tag"):
        loc.append("type")
        message = (
            message[-300:]
            if "ctx" in fault and "tag" in fault["ctx"]
            else "Give the model's `type`."
        )
    elif isinstance(given, str | float | int | None):
        message += f"; got {given!r:.60}"
    return {"loc": [step[:100] if isinstance(step, str) else step for step in loc], "msg": message}


def _locate(
    schema: type[BaseModel], path: tuple[int | str, ...]
) -> tuple[list[int | str], type[BaseModel]]:
    """The path without pydantic's labels for union members, and the model that holds its end."""
    loc: list[int | str] = []
    owner, kinds = schema, list[Any]([schema])
    for step in path:
        models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if isinstance(step, int):
            loc.append(step)
            kinds = [
                member for kind in kinds for item in get_args(kind) for member in _members(item)
            ]
        elif len(models) > 1:
            kinds = [m for m in models if step in get_args(m.model_fields["type"].annotation)]
        elif models:
            loc.append(step)
            owner, field = models[0], models[0].model_fields.get(_own_name(models[0], step))
            kinds = _members(field.annotation) if field else []
    return loc, owner


def _members(annotation: Any) -> list[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        kind, *notes = get_args(annotation)
        return [note.model for note in notes if isinstance(note, CheckedAs)] or _members(kind)
    if origin in (Union, UnionType):
        return [member for option in get_args(annotation) for member in _members(option)]
    return [annotation]
