"""The exact figures of a random book, kept on disk so that they are worked out once."""

import hashlib
import json
import os
from pathlib import Path

from reference.exact import Bounded, exact_law
from reference.random_books import RandomBook

_SOURCES = ("book", "exact", "lattice", "law", "obligors", "random_books", "truth")
_SOURCE = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SOURCES)
_SOURCE_HASH = hashlib.sha256(_SOURCE).hexdigest()[:16]


def exact_figures(drawn: RandomBook, fineness: float = 1) -> dict[str, Bounded]:
    """`var` and `es`. For a what-if they are the changed book's, and `var_change` and `es_change` come too."""
    level = drawn.confidence
    base = exact_law(drawn.subject, level, fineness=fineness)
    if drawn.after is None:
        return {"var": base.var(level), "es": base.es(level)}
    after = exact_law(drawn.after, level, fineness=fineness)
    var, es = after.var(level), after.es(level)
    return {"var": var, "es": es, "var_change": var.less(base.var(level)), "es_change": es.less(base.es(level))}


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tailcap-reference" / _SOURCE_HASH


def cached_figures(drawn: RandomBook) -> dict[str, Bounded]:
    """Keyed by the source and by the book itself, which another NumPy may draw differently."""
    path = _folder() / f"{drawn.index}-{drawn.subject.book.checksum()}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(exact_figures(drawn)))
        draft.replace(path)
    return {figure: Bounded(*pair) for figure, pair in json.loads(path.read_text()).items()}
