"""The changes between two OpenAPI documents that would break a program written for the first."""

import math

_FLOORS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def breaks(released, current):
    """A sentence for each request that is no longer taken, and each reply field that is gone."""
    comparison = _Comparison(released, current)
    for path, methods in released["paths"].items():
        for method, old in methods.items():
            new = current["paths"].get(path, {}).get(method)
            if new is None:
                yield f"{method} {path} is gone"
                continue
            yield from comparison.refused(_query(old), _query(new), f"{path}?")
            for media, body in _content(old.get("requestBody")).items():
                now = _content(new.get("requestBody")).get(media)
                yield from [f"{path} refuses {media}"] if now is None else []
                yield from comparison.refused(body, now or {}, path)
            for media, body in _content(old["responses"].get("200")).items():
                now = _content(new["responses"].get("200")).get(media, {})
                yield from comparison.lost(body, now, f"{path} reply")


def _content(part):
    return {media: of.get("schema", {}) for media, of in (part or {}).get("content", {}).items()}


def _query(operation):
    parameters = operation.get("parameters", [])
    return {
        "type": "object",
        "properties": {each["name"]: each["schema"] for each in parameters},
        "required": [each["name"] for each in parameters if each.get("required")],
    }


def _unwrapped(field):
    """A field with a default holds its schema in an `allOf` of one."""
    (inner,) = field.get("allOf", [field])
    return inner


def _choices(schema, document):
    """A schema's alternatives, with references followed."""
    if "$ref" in schema:
        named = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        return _choices(named, document)
    if "allOf" in schema:
        return _choices(_unwrapped(schema), document)
    # Beside an object's own fields, alternatives only say which of those go together.
    if "properties" not in schema and (members := schema.get("anyOf") or schema.get("oneOf")):
        return [choice for member in members for choice in _choices(member, document)]
    if "const" in schema or "enum" in schema:
        values = schema.get("enum") or [schema["const"]]
        return [{"type": schema.get("type"), "const": value} for value in values]
    return [schema]


class _Comparison:
    def __init__(self, released, current):
        self.released, self.current = released, current

    def refused(self, old, new, where):
        return self._each_choice(old, new, where, self._narrowed)

    def lost(self, old, new, where):
        return self._each_choice(old, new, where, self._dropped)

    def _each_choice(self, old, new, where, compare):
        """For each released alternative, the faults of the current one that is nearest to it."""
        faults = []
        for was in _choices(old, self.released):
            alike = [now for now in _choices(new, self.current) if self._covers(now, was)]
            gone = [f"{where} no longer has {was.get('const', was.get('type'))!r}"]
            faults += min((list(compare(was, now, where)) for now in alike), key=len, default=gone)
        return faults

    def _covers(self, now, was):
        if "const" in now:
            return "const" in was and was["const"] == now["const"]
        kinds = (now.get("type"), was.get("type"))
        return kinds[0] in (None, kinds[1]) or kinds == ("number", "integer")

    def _narrowed(self, was, now, where):
        for limits, sign in ((_FLOORS, 1), (_CEILINGS, -1)):
            before, after = (
                max((sign * each[name] for name in limits if name in each), default=-math.inf)
                for each in (was, now)
            )
            if after > before:
                yield f"{where} has a narrower range"
        for name in set(now.get("required", ())) - set(was.get("required", ())):
            yield f"{where}.{name} is now required"
        for name, wrapped in was.get("properties", {}).items():
            field, later = _unwrapped(wrapped), _unwrapped(now.get("properties", {}).get(name, {}))
            if field.get("default") not in (None, later.get("default")) and not (
                isinstance(field["default"], dict)
                and field["default"].items() <= later.get("default", {}).items()
            ):
                yield f"{where}.{name} has another default"
        yield from self._within(was, now, where, self.refused)

    def _dropped(self, was, now, where):
        for name in set(was.get("required", ())) - set(now.get("required", ())):
            yield f"{where}.{name} may now be absent"
        yield from self._within(was, now, where, self.lost)

    def _within(self, was, now, where, compare):
        for name, field in was.get("properties", {}).items():
            if name in now.get("properties", {}):
                yield from compare(field, now["properties"][name], f"{where}.{name}")
            else:
                yield f"{where}.{name} is gone"
        if "items" in was:
            yield from compare(was["items"], now.get("items", {}), f"{where}[]")
        for old, new in zip(was.get("prefixItems", ()), now.get("prefixItems", ()), strict=False):
            yield from compare(old, new, f"{where}[]")
