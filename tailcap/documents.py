"""Reading a caller's JSON."""

import json
import re
from collections import Counter
from typing import Any

from tailcap.errors import InputError

_ESCAPED_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def parse_json(source: bytes | str, max_depth: int | None = None, pointer: str = "") -> Any:
    """NaN and infinity get through, so that the schema can refuse them by their place."""
    depth = f"more than {max_depth} levels deep" if max_depth else "too deeply"
    too_deep = InputError.at(pointer, f"The JSON is nested {depth}.")
    try:
        text = source if isinstance(source, str) else source.decode(json.detect_encoding(source))
        document = json.loads(text, object_pairs_hook=_without_repeats)
        if _ESCAPED_SURROGATE.search(text):
            json.dumps(document, ensure_ascii=False).encode()
    except RecursionError:
        raise too_deep from None
    except UnicodeDecodeError as error:
        raise InputError.at(pointer, _not_utf8(error)) from None
    except UnicodeError:
        raise InputError.at(pointer, "The JSON holds text that is not valid Unicode.") from None
    except ValueError as error:
        raise InputError.at(pointer, f"This is not valid JSON: {error}.") from None
    if max_depth and _is_deeper(document, max_depth):
        raise too_deep
    return document


def _not_utf8(error: UnicodeDecodeError) -> str:
    line = error.object.count(b"\n", 0, error.start) + 1
    near = error.object[max(error.start - 15, 0) : error.end + 15].decode("cp1252", errors="replace")
    return (
        f"The JSON is not valid Unicode: line {line} seems to be in a Windows code page such as cp1252, near {near!r}. "
        "Save it as UTF-8 (in Notepad: Save As, then Encoding)."
    )


def _is_deeper(document: Any, max_depth: int) -> bool:
    level = [document]
    for _ in range(max_depth):
        members = (node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list))
        level = [member for group in members for member in group if isinstance(member, dict | list)]
    return bool(level)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"an object has the name {name!r} twice")
    return members
