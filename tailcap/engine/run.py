"""Steps two and three: simulating shards by a fit, merging their tallies, and deciding what to run next."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

import numpy as np

from tailcap.arrays import Floats
from tailcap.engine.checkpoint import Checkpoint, State, pack, unpack
from tailcap.engine.findings import Findings, read_findings
from tailcap.engine.schedule import Schedule, Shard
from tailcap.inputs.changes import Books
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.law import Estimator
from tailcap.measures.stopping import StoppingRule
from tailcap.parallel import in_order
from tailcap.schema.request import Request
from tailcap.schema.result import TracePoint

_GIVE_UP_SECONDS = 600.0  # modelled, on one core: the cap on a run to a precision if the request sets none
LARGEST_GROWTH = 8  # of the count in one round, as an early forecast is rough
_ROUND_SHARDS = 32
_TRACE_POINTS = 200


class Run:
    """All streams run on the same blocks, and their tallies travel end to end. If none draws, there are no blocks."""

    def __init__(self, streams: Mapping[str, Estimator], request: Request, books: Books, threads: int) -> None:
        self._streams, self._request, self._books, self._threads = streams, request, books, threads
        self._cost = sum(stream.cost for stream in streams.values())
        self._ends = np.cumsum([stream.tally_size for stream in streams.values()])
        self._schedule = Schedule(
            WIDTH * self._cost or math.inf,
            max(stream.least_blocks for stream in streams.values()),
            max(stream.first_seconds for stream in streams.values() if stream.cost or not self._cost),
        )
        self.fixed_blocks = -(-request.scenarios // WIDTH) if request.scenarios and self._cost else None
        cap = request.max_scenarios and max(request.max_scenarios // WIDTH, 1)
        patience = max(int(_GIVE_UP_SECONDS / self._schedule.block_cost), 4 * self._schedule.first_blocks)
        limits = [limit for limit in (self.fixed_blocks, cap) if limit]
        self.most_blocks = min(limits, default=patience) if self._cost else 0

    def wanted_blocks(self, state: State) -> int:
        """Where the run is now expected to end."""
        if self._request.max_seconds and state.seconds >= self._request.max_seconds:
            return state.blocks
        wanted = self.fixed_blocks or max(state.wanted_blocks or 0, self._schedule.first_blocks)
        return min(wanted, self.most_blocks)

    def next_shards(self, state: State) -> list[Shard]:
        goal = min(self.wanted_blocks(state), max(LARGEST_GROWTH * state.blocks, self._schedule.first_blocks))
        shards = islice(self._schedule.shards(state.shards, state.blocks, self.most_blocks), _ROUND_SHARDS)
        wanted = [shard for shard in shards if shard.first_block < goal]
        if self._request.max_seconds and state.blocks:
            # So that a round does not run far past the deadline; any prefix of the shards gives valid figures.
            blocks_left = (self._request.max_seconds - state.seconds) * state.blocks / max(state.seconds, 1e-9)
            return [shard for shard in wanted if shard.first_block - state.blocks <= blocks_left]
        return wanted

    def _tallies(self, values: Floats) -> list[Floats]:
        return np.split(values, self._ends[:-1])

    def _sum(self, tallies: Iterator[Floats]) -> Floats:
        """Sums of floats depend on their order, so tallies are always added in the order of their blocks."""
        totals = next(tallies).copy()
        for values in tallies:
            for stream, *pair in zip(self._streams.values(), self._tallies(totals), self._tallies(values), strict=True):
                stream.add(*pair)
        return totals

    def simulate(self, shard: Shard) -> bytes:
        def simulate_slice(blocks: range) -> Floats:
            return np.concatenate([stream.simulate(self._request.seed, blocks) for stream in self._streams.values()])

        return pack(self._sum(in_order(simulate_slice, self._schedule.slices(shard), self._threads)))

    def merge(self, checkpoint: Checkpoint, blobs: Sequence[bytes], seconds: float) -> Checkpoint:
        state = checkpoint.state
        if not blobs:
            return checkpoint
        values = self._sum(chain([checkpoint.values] * bool(state.blocks), map(unpack, blobs)))
        shards = islice(self._schedule.shards(state.shards, state.blocks, self.most_blocks), len(blobs))
        blocks = state.blocks + sum(shard.blocks for shard in shards)
        found = self.findings(values, blocks)
        top = max(found.levels, key=lambda level: level.confidence)
        point = TracePoint(scenarios=blocks * WIDTH, confidence=top.confidence, var=top.var, es=top.es)
        trace = state.trace if len(state.trace) < _TRACE_POINTS else state.trace[::2]
        merged = State(
            shards=state.shards + len(blobs),
            blocks=blocks,
            seconds=state.seconds + seconds,
            wanted_blocks=-(-found.rule.wanted // WIDTH),
            trace=[*trace, point],
        )
        return Checkpoint(merged, values)

    def findings(self, values: Floats, blocks: int) -> Findings:
        scenarios, tallies = blocks * WIDTH, zip(self._streams.items(), self._tallies(values), strict=True)
        laws = {role: stream.law(tally, scenarios) for (role, stream), tally in tallies}
        rule = StoppingRule(self._request.precision, scenarios, self._cost, wanted=scenarios)
        return read_findings(laws, self._request, self._books, rule)
