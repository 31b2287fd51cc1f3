"""Positions as JSON records."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from tailcap.documents import parse_json
from tailcap.errors import Fault, InputError
from tailcap.portfolio.cells.sheet import Cells, Sheet, pointer_token, refusal, trim
from tailcap.portfolio.options import Limits
from tailcap.portfolio.vocabulary import column_name

_NESTED = (dict, list, tuple, set)


def read_json(data: bytes, limits: Limits) -> Sheet:
    """A file that holds a list of records, bare or as `{"positions": [...]}`."""
    document = parse_json(data)
    if isinstance(document, dict) and list(document) == ["positions"]:
        document = document["positions"]
    if not isinstance(document, list):
        raise InputError(
            "A JSON file must hold a list of rows, each an object with a key for each column. "
            'A portfolio may also be {"positions": [...]} and nothing else.'
        )
    return read_records(document, "/positions", limits)


def read_records(records: Sequence[Mapping[str, object]], pointer: str, limits: Limits) -> Sheet:
    """A column for every key that any record has. Records may spell a key in different cases."""
    limits.check_shape(len(records), 0)
    faults = [
        Fault(pointer=f"{pointer}/{index}", detail="a row must be an object, with a key for each column")
        for index, record in enumerate(records)
        if not isinstance(record, Mapping)
    ]
    if faults:
        raise refusal(faults)
    spellings = defaultdict(list)
    keys = dict.fromkeys(key for record in records for key in record)
    for key in keys:
        spellings[column_name(trim(str(key)))].append(key)
    limits.check_shape(len(records), len(keys))

    columns = []
    for first, *others in spellings.values():
        values = [record.get(first) for record in records]
        for key in others:
            for index, record in enumerate(records):
                if record.get(key) is None:
                    continue
                if values[index] is not None:
                    faults.append(_fault(pointer, index, key, "duplicate key: case and outer spaces do not matter"))
                values[index] = record[key]
        if any(issubclass(kind, _NESTED) for kind in set(map(type, values))):
            nested = [index for index, value in enumerate(values) if isinstance(value, _NESTED)]
            faults += [_fault(pointer, index, first, "must be a number or text") for index in nested]
        if faults:
            raise refusal(faults)
        columns.append(Cells.of(values))
    headers = pa.array([str(keys[0]) for keys in spellings.values()], pa.string()).to_pylist()  # must be valid Unicode
    return Sheet(headers, columns, np.arange(1, len(records) + 1), pointer=pointer)


def _fault(pointer: str, index: int, key: str, detail: str) -> Fault:
    return Fault(pointer=f"{pointer}/{index}/{pointer_token(str(key))}", detail=detail)
