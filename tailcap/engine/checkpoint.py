"""A run's state between rounds, and the bytes in which it and its tallies travel."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import BaseModel

from tailcap.arrays import Floats
from tailcap.schema.result import TracePoint

_HEADER_LENGTH = 4


class State(BaseModel):
    shards: int = 0
    blocks: int = 0
    seconds: float = 0.0
    wanted_blocks: int | None = None  # the stopping rule's last forecast; no more than `blocks` once it is content
    trace: list[TracePoint] = []


@dataclass(frozen=True)
class Checkpoint:
    """`values` holds the merged tallies of all streams, end to end. It is empty at the start."""

    state: State = field(default_factory=State)
    values: Floats = field(default_factory=lambda: np.zeros(0))

    def to_bytes(self) -> bytes:
        header = self.state.model_dump_json().encode()
        return len(header).to_bytes(_HEADER_LENGTH, "little") + header + pack(self.values)

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        end = _HEADER_LENGTH + int.from_bytes(blob[:_HEADER_LENGTH], "little")
        return cls(State.model_validate_json(blob[_HEADER_LENGTH:end]), unpack(blob[end:]))


def pack(values: Floats) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


def unpack(blob: bytes) -> Floats:
    return np.frombuffer(blob, "<f8")
