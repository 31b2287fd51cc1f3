"""How a run is cut into shards and slices.

The cuts follow from the modelled cost of a block and nothing else. Tallies are added in that fixed order, which is
why the digits depend on neither threads nor workers, and why a run cut short can be replayed from its count.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tailcap.parallel import split

_SLICE_SECONDS = 0.01  # of a thread's task: the balance between threads against a tally for each
_SHARD_SECONDS = 1.0  # of a worker's task: work lost with a worker against trips to the store
_MOST_SLICES = 64  # of one shard, which bounds the tallies to be added
_MOST_FIRST_BLOCKS = 256  # a tiny book may well be done by then


class Shard(NamedTuple):
    """Consecutive blocks of scenarios. `cost` is in modelled seconds on one core."""

    index: int  # type: ignore[assignment]
    first_block: int
    blocks: int
    cost: float


def _power_of_two(at_most: float) -> int:
    return 1 << math.floor(math.log2(max(at_most, 1)))


@dataclass(frozen=True)
class Schedule:
    block_cost: float
    least_blocks: int = 0
    first_seconds: float = 0.0

    @property
    def first_blocks(self) -> int:
        """How many blocks run before the first look."""
        return max(self.least_blocks, _power_of_two(min(self.first_seconds / self.block_cost, _MOST_FIRST_BLOCKS)))

    def shards(self, index: int, done: int, limit: int) -> Iterator[Shard]:
        """From shard `index`, which starts at block `done`, up to block `limit`.

        They end at 1, 2, 3, 4, 6, 8, 12, … times the first look, since Sobol points are best in such runs.
        """
        largest = max(_power_of_two(_SHARD_SECONDS / self.block_cost), 2)
        while done < limit:
            blocks = min(max(self.first_blocks, _power_of_two(max(done, 1)) // 2), largest, limit - done)
            yield Shard(index, done, blocks, blocks * self.block_cost)
            index, done = index + 1, done + blocks

    def slices(self, shard: Shard) -> list[range]:
        """The pieces of a shard that threads take."""
        count = _power_of_two(min(max(shard.blocks * self.block_cost / _SLICE_SECONDS, 2), _MOST_SLICES))
        return split(range(shard.first_block, shard.first_block + shard.blocks), count)
