"""A portfolio as one columnar blob, and the hash of its content."""

import hashlib
import json

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tailcap.archive import Archive, pack
from tailcap.arrays import Records
from tailcap.portfolio.book import ALWAYS_FILLED, ARRAY_FIELDS, Labels, Portfolio, constant, is_constant
from tailcap.portfolio.texts import characters
from tailcap.schema.base import Notice, fold

FORMAT = 1


def _compact(array: Records) -> Records:
    """One entry for an array whose entries are all the same, as those of an absent column are."""
    if is_constant(array):
        return array[:1].copy()
    bits = array.view(f"u{array.itemsize}")
    return array[:1] if (bits == bits[0]).all() else array


def _arrays(book: Portfolio) -> dict[str, pa.Array]:
    """Everything that grows with the book, under names that do not depend on the order of a file's columns."""
    arrays = {name: _compact(getattr(book, name)) for name in ARRAY_FIELDS}
    arrays["ids"] = book.ids
    arrays["weights.values"] = book.weights.data
    arrays["weights.factors"] = book.weights.indices.astype(np.int32)
    arrays["weights.counts"] = _compact(np.diff(book.weights.indptr).astype(np.int32))
    labelled = {"rating": book.rating} | {f"tag{place}": book.tags[tag] for place, tag in enumerate(sorted(book.tags))}
    if not book.obligor.names.equals(book.ids):
        labelled["obligor"] = book.obligor
    for name, labels in labelled.items():
        arrays[f"{name}.codes"], arrays[f"{name}.names"] = _compact(labels.codes), labels.names
    return {name: array if isinstance(array, pa.Array) else pa.array(array) for name, array in arrays.items()}


def _content(array: pa.Array) -> list[Records]:
    if not pa.types.is_string(array.type):
        return [np.asarray(array)]
    if not len(array):
        return []
    bounds, content = characters(array)
    return [np.diff(bounds), np.frombuffer(content, np.uint8)]


def content_hash(book: Portfolio) -> str:
    """SHA-256 of the positions as parsed. The form of the file, its row numbers and its warnings play no part."""
    arrays = _arrays(book)
    del arrays["rows"]
    arrays["rating.names"] = pa.array([fold(name) for name in book.rating.names.to_pylist()], pa.string())
    outline = {
        "positions": len(book),
        "lengths": {name: len(array) for name, array in arrays.items()},
        "factors": [fold(name) for name in book.factor_names],
        "tags": sorted(book.tags),
        "currency": book.currency,
        "instrument": "instrument" in book.columns,
    }
    digest = hashlib.sha256(json.dumps(outline).encode())
    for array in arrays.values():
        for part in _content(array):
            digest.update(part.data)
    return digest.hexdigest()


def to_blob(portfolio: Portfolio) -> bytes:
    """The portfolio as it is stored."""
    details = {
        "factors": portfolio.factor_names,
        "tags": list(portfolio.tags),
        "own_obligors": portfolio.obligor.names.equals(portfolio.ids),
        "columns": sorted(portfolio.columns),
        "currency": portfolio.currency,
        "warnings": [warning.model_dump() for warning in portfolio.warnings],
        "sha256": portfolio.sha256,
    }
    tables = ((name, pa.table({"values": array})) for name, array in _arrays(portfolio).items())
    return pack("portfolio", FORMAT, details, tables)


def from_blob(blob: bytes) -> Portfolio:
    """The portfolio that `to_blob` stored. It is not checked again."""
    archive = Archive(blob, "portfolio", FORMAT)
    details = archive.details

    def stored(name: str) -> pa.Array:
        return archive.table(name)["values"].combine_chunks()

    def per_position(name: str) -> Records:
        array = np.array(stored(name))
        if len(array) == len(ids):
            return array
        return np.full(len(ids), array[0]) if name in ALWAYS_FILLED else constant(array[0], len(ids))

    def labels(name: str) -> Labels:
        return Labels(per_position(f"{name}.codes"), stored(f"{name}.names"))

    ids = stored("ids")
    starts = np.concatenate([[0], np.cumsum(per_position("weights.counts"))])
    weights = (np.array(stored("weights.values")), np.array(stored("weights.factors")), starts)
    return Portfolio(
        ids=ids,
        obligor=Labels(np.arange(len(ids), dtype=np.int32), ids) if details["own_obligors"] else labels("obligor"),
        rating=labels("rating"),
        factor_names=tuple(details["factors"]),
        weights=csr_array(weights, (len(ids), len(details["factors"]))),
        tags={tag: labels(f"tag{sorted(details['tags']).index(tag)}") for tag in details["tags"]},
        columns=frozenset(details["columns"]),
        currency=details["currency"],
        warnings=tuple(Notice(**warning) for warning in details["warnings"]),
        sha256=details["sha256"],
        **{name: per_position(name) for name in ARRAY_FIELDS},
    )
