"""Errors as callers see them: RFC 9457 problem documents."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, TypeVar

from pydantic import BaseModel, Field, SerializerFunctionWrapHandler, ValidationError, model_serializer

from tailcap.errors import MAX_FAULTS, Fault, InputError, TooLargeError

Shape = TypeVar("Shape", bound=BaseModel)

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    """What went wrong. Programs should look at `status` and `type`."""

    type: str = Field(examples=["urn:tailcap:invalid-input"])
    title: str = Field(examples=["Invalid input"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["The file has 1 fault."])
    errors: list[Fault] = Field(
        [],
        description="The first 100 faults of bad input.",
        examples=[[{"row": 7, "column": "pd", "value": "1.2", "detail": "must lie between 0 and 1"}]],
    )

    @model_serializer(mode="wrap")
    def _without_empty_places(self, serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # Left without a return type, which would replace this model's own schema in OpenAPI.
        return {**serialise(self), "errors": [fault.model_dump(exclude_none=True) for fault in self.errors]}


def problem(status: int, detail: str, code: str | None = None, faults: Sequence[Fault] = ()) -> Problem:
    code = code or HTTPStatus(status).phrase.lower().replace(" ", "-")
    title = code.replace("-", " ").capitalize()
    return Problem(type=f"urn:tailcap:{code}", title=title, status=status, detail=detail, errors=list(faults))


def input_problem(error: InputError) -> Problem:
    """A cause that has no place is listed too, so that a caller who shows `errors` always has something to show."""
    status, code = (413, "too-large") if isinstance(error, TooLargeError) else (422, "invalid-input")
    return problem(status, error.detail, code, error.faults or [Fault(detail=error.detail)])


class Refusal(Exception):
    """The service will not do what was asked."""

    def __init__(self, status: int, detail: str, code: str | None = None, headers: Mapping[str, str] = {}) -> None:
        super().__init__(detail)
        self.problem = problem(status, detail, code)
        self.headers = headers


def unauthorised(detail: str) -> Refusal:
    return Refusal(401, detail, headers={"WWW-Authenticate": "Bearer"})


class SetupError(Exception):
    """The operator has something to put right. The message says what."""


def validate(shape: type[Shape], document: Any) -> Shape:
    try:
        return shape.model_validate(document)
    except ValidationError as error:
        raise invalid(error.errors(), document) from None


def invalid(errors: Sequence[Mapping[str, Any]], document: Any) -> InputError:
    """Pydantic's errors about a JSON document, with a pointer to each."""
    faults = [Fault(pointer=_pointer(error, document), detail=_message(error)) for error in errors[:MAX_FAULTS]]
    more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
    return InputError(f"{faults[0]}{more}", faults)


def _message(error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        return "There is no such field"
    if error["type"] == "string_pattern_mismatch":  # all that the API's patterns forbid
        return "Must not hold control characters, such as a tab or a line break"
    return str(error["msg"]).removeprefix("Value error, ")


def _pointer(error: Mapping[str, Any], document: Any) -> str:
    """Pydantic's location also names the member of each union that it tried. Keep the steps that the document has."""
    steps, node = [], document
    for depth, step in enumerate(error["loc"], 1):
        if (isinstance(node, dict) and step in node) or (isinstance(node, list) and step in range(len(node))):
            node = node[step]
        elif error["type"] != "missing" or depth < len(error["loc"]):
            continue
        steps.append(str(step).replace("~", "~0").replace("/", "~1"))
    return "".join(f"/{step}" for step in steps)
