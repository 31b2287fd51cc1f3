"""What a program written against one OpenAPI document would miss in another."""

from math import inf

from tests.support.record_store import STORES, kept_json

_LOWER = ("minLength", "minItems", "minProperties")
_UPPER = ("maxLength", "maxItems", "maxProperties")
# Whether one of these accepts more than another cannot be told, so each may only stay as it is, or go.
_OPAQUE = ("pattern", "format", "multipleOf", "uniqueItems", "prefixItems", "patternProperties", "allOf", "not", "if")


def released_document(version):
    return kept_json(STORES / f"{version}-fits" / "openapi.json.gz")


def breaks(old, new):
    comparison, found = _Comparison(old, new), []
    for path, operations in old["paths"].items():
        for method, was in operations.items():
            place, now = f"{method.upper()} {path}", new["paths"].get(path, {}).get(method)
            found += comparison.operation(was, now, place) if now else [f"{place}: the route has gone"]
    return found


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new = old["components"]["schemas"], new["components"]["schemas"]

    def operation(self, was, now, place):
        if was["operationId"] != now["operationId"]:
            yield f"{place}: its operationId has changed"
        yield from self.accepts(_parameters(was), _parameters(now), f"{place} parameters")
        body, new_body = was.get("requestBody", {}), now.get("requestBody", {})
        if new_body.get("required") and not body.get("required"):
            yield f"{place}: a body is now required"
        yield from self.content(self.accepts, body, new_body, f"{place} body")
        for status, answer in was["responses"].items():
            if status in now["responses"]:
                yield from self.content(self.gives, answer, now["responses"][status], f"{place} {status}")
            elif status < "400":
                yield f"{place}: the answer {status} has gone"

    def content(self, compare, was, now, place):
        for media_type, described in was.get("content", {}).items():
            if media_type not in now.get("content", {}):
                yield f"{place}: {media_type} has gone"
            else:
                yield from compare(described.get("schema", {}), now["content"][media_type].get("schema", {}), place)

    def accepts(self, was, now, place):
        """All that was a valid request still is, and means the same."""
        if _is_plain(_default(was)) and _default(now) not in (None, _default(was)):
            yield f"{place}: its default has changed"
        yield from self.each_branch(self.accepts_branch, was, now, place)

    def gives(self, was, now, place):
        """An answer has all that it had. It may gain fields, and values of a type that it had."""
        could_be_null, can_be_null = (
            any(branch.get("type") == "null" for branch in branches)
            for branches in (_branches(was, self.old), _branches(now, self.new))
        )
        if can_be_null and not could_be_null:
            yield f"{place}: may now be null"
        yield from self.each_branch(self.gives_branch, was, now, place)

    def each_branch(self, compare, was, now, place):
        """Each alternative of the old schema must be covered by one of the new. Says how the nearest falls short."""
        for old in _branches(was, self.old):
            same_type = [new for new in _branches(now, self.new) if _covers(new.get("type"), old.get("type"))]
            shortcomings = (list(compare(old, new, place)) for new in same_type)
            yield from min(shortcomings, key=len, default=[f"{place}: the type {old.get('type')} has gone"])

    def accepts_branch(self, was, now, place):
        yield from _lost_values(was, now, place)
        if _bounds(now, -1) < _bounds(was, -1) or any(now.get(key, 0) > was.get(key, 0) for key in _LOWER):
            yield f"{place}: a lower bound has risen"
        if _bounds(now, 1) < _bounds(was, 1) or any(now.get(key, inf) < was.get(key, inf) for key in _UPPER):
            yield f"{place}: an upper bound has fallen"
        yield from (f"{place}: has a new {key}" for key in _OPAQUE if key in now and now[key] != was.get(key))
        for name in set(now.get("required", ())) - set(was.get("required", ())):
            yield f"{place}/{name}: is now required"
        if now.get("additionalProperties") is False and was.get("additionalProperties") is not False:
            yield f"{place}: other fields are now refused"
        yield from self.parts(self.accepts, was, now, place)

    def gives_branch(self, was, now, place):
        yield from _lost_values(was, now, place) if _values(was) else ()
        for name in set(was.get("required", ())) - set(now.get("required", ())):
            yield f"{place}/{name}: may now be left out"
        yield from self.parts(self.gives, was, now, place)

    def parts(self, compare, was, now, place):
        for name, field in was.get("properties", {}).items():
            if name in now.get("properties", {}):
                yield from compare(field, now["properties"][name], f"{place}/{name}")
            else:
                yield f"{place}/{name}: has gone"
        for key in ("items", "additionalProperties", "propertyNames"):
            old, new = was.get(key, True), now.get(key, True)
            if old is not False and new is not False and (old, new) != (True, True):
                yield from compare({} if old is True else old, {} if new is True else new, f"{place}/*")


def _parameters(operation):
    """As the fields of one object."""
    named = {f"{parameter['in']}:{parameter['name']}": parameter for parameter in operation.get("parameters", ())}
    return {
        "properties": {name: parameter["schema"] for name, parameter in named.items()},
        "required": [name for name, parameter in named.items() if parameter.get("required")],
    }


def _branches(schema, components):
    """The alternatives of a schema, each with the keywords that stood beside the reference or the union."""
    rest = {key: value for key, value in schema.items() if key not in ("$ref", "anyOf", "oneOf")}
    if "$ref" in schema:
        return _branches(components[schema["$ref"].rpartition("/")[2]] | rest, components)
    options = schema.get("anyOf") or schema.get("oneOf")
    return [branch for option in options for branch in _branches(rest | option, components)] if options else [schema]


def _covers(new_type, old_type):
    return new_type in (None, old_type) or (old_type, new_type) == ("integer", "number")


def _default(schema):
    return schema.get("default", schema.get("x-default"))


def _is_plain(default):
    """An object's default gains fields as the object does."""
    return default is not None and not isinstance(default, dict)


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _lost_values(was, now, place):
    if (kept := _values(now)) is not None:
        lost = [repr(value) for value in _values(was) if value not in kept] if _values(was) else ["any other value"]
        yield from (f"{place}: {value} has gone" for value in lost)


def _bounds(schema, sign):
    """How far numbers may go upwards (1) or downwards (-1), and whether that end is included. More is wider."""
    closed, exclusive = ("maximum", "exclusiveMaximum") if sign > 0 else ("minimum", "exclusiveMinimum")
    return min((sign * schema.get(key, sign * inf), key == closed) for key in (closed, exclusive))
