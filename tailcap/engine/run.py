"""Steps two and three: simulating shards by a fit, merging their tallies, and deciding what to run next."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from tailcap.arrays import Floats
from tailcap.engine.checkpoint import Checkpoint, State, pack, unpack
from tailcap.engine.contributions import allocate, blocks_to_allocate
from tailcap.engine.schedule import Schedule, Shard
from tailcap.engine.stopping import Reading
from tailcap.engine.streams import MAIN, Stream
from tailcap.engine.summary import Answers
from tailcap.engine.threads import in_order
from tailcap.inputs.changes import Books
from tailcap.kernels.lanes import WIDTH
from tailcap.measures.tally import Tally
from tailcap.schema.request import Request
from tailcap.schema.result import CurvePoint, TracePoint

_GIVE_UP_SECONDS = 600.0  # modelled, on one core: the cap on a run to a precision if the request sets none
_LARGEST_GROWTH = 8  # of the count in one round, as an early forecast is rough
_ROUND_SHARDS = 32
_TRACE_POINTS = 200


class Run:
    def __init__(self, streams: Mapping[str, Stream], request: Request, books: Books, threads: int) -> None:
        self.streams, self._request, self._books, self._threads = streams, request, books, threads
        samplers = [stream.sampler for stream in streams.values()]
        self._schedule = Schedule(WIDTH * sum(s.cost for s in samplers), max(s.least_blocks for s in samplers))
        self.fixed_blocks = request.scenarios and -(-request.scenarios // WIDTH)
        cap = request.max_scenarios and max(request.max_scenarios // WIDTH, 1)
        patience = max(int(_GIVE_UP_SECONDS / self._schedule.block_cost), 4 * self._schedule.first_blocks)
        self.most_blocks = (
            min(limit for limit in (self.fixed_blocks, cap) if limit) if self.fixed_blocks or cap else patience
        )

    def wanted_blocks(self, state: State) -> int:
        """Where the run is now expected to end."""
        if self._request.max_seconds and state.seconds >= self._request.max_seconds:
            return state.blocks
        wanted = self.fixed_blocks or max(state.wanted_blocks or 0, self._schedule.first_blocks)
        return min(wanted, self.most_blocks)

    def next_shards(self, state: State) -> list[Shard]:
        goal = min(self.wanted_blocks(state), max(_LARGEST_GROWTH * state.blocks, self._schedule.first_blocks))
        shards = islice(self._schedule.shards(state.shards, state.blocks, self.most_blocks), _ROUND_SHARDS)
        wanted = [shard for shard in shards if shard.first_block < goal]
        if self._request.max_seconds and state.blocks:
            # So that a round does not run far past the deadline; any prefix of the shards gives valid figures.
            blocks_left = (self._request.max_seconds - state.seconds) * state.blocks / max(state.seconds, 1e-9)
            return [shard for shard in wanted if shard.first_block - state.blocks <= blocks_left]
        return wanted

    def _empty(self) -> list[Tally]:
        return [Tally.empty(len(stream.knots)) for stream in self.streams.values()]

    def _tallies(self, values: Floats) -> list[Tally]:
        knots = [len(stream.knots) for stream in self.streams.values()]
        parts = np.split(values, np.cumsum([Tally.size(count) for count in knots])[:-1])
        return [Tally.of(part, count) for part, count in zip(parts, knots, strict=True)]

    def simulate(self, shard: Shard) -> bytes:
        def simulate_slice(blocks: range) -> list[Tally]:
            tallies = self._empty()
            for stream, tally in zip(self.streams.values(), tallies, strict=True):
                stream.simulate(self._request.seed, blocks, tally)
            return tallies

        slices = in_order(simulate_slice, self._schedule.slices(shard), self._threads)
        totals = next(slices)
        for tallies in slices:
            _add(totals, tallies)
        return b"".join(pack(tally.values) for tally in totals)

    def merge(self, checkpoint: Checkpoint, blobs: Sequence[bytes], seconds: float) -> Checkpoint:
        state = checkpoint.state
        if not blobs:
            return checkpoint
        values, *others = [checkpoint.values] * bool(state.blocks) + [unpack(blob) for blob in blobs]
        values = values.copy()
        for other in others:
            _add(self._tallies(values), self._tallies(other))
        shards = islice(self._schedule.shards(state.shards, state.blocks, self.most_blocks), len(blobs))
        blocks = state.blocks + sum(shard.blocks for shard in shards)
        reading = self._read(values, blocks)
        top = max(reading.findings.levels, key=lambda level: level.confidence)
        point = TracePoint(scenarios=blocks * WIDTH, confidence=top.confidence, var=top.var, es=top.es)
        trace = state.trace if len(state.trace) < _TRACE_POINTS else state.trace[::2]
        merged = State(
            shards=state.shards + len(blobs),
            blocks=blocks,
            seconds=state.seconds + seconds,
            wanted_blocks=-(-reading.wanted // WIDTH),
            trace=[*trace, point],
        )
        return Checkpoint(merged, values)

    def _read(self, values: Floats, blocks: int) -> Reading:
        tallies = dict(zip(self.streams, self._tallies(values), strict=True))
        laws = {role: stream.law(tallies[role], blocks * WIDTH) for role, stream in self.streams.items()}
        return Reading(self.streams, laws, self._request, self._books)

    def answers(self, checkpoint: Checkpoint) -> Answers:
        request, main, blocks = self._request, self.streams[MAIN], checkpoint.state.blocks
        reading = self._read(checkpoint.values, blocks)
        law, found = reading.law, reading.findings
        found.warnings[:0] = [notice for stream in self.streams.values() for notice in stream.fit.warnings]
        places = law.curve_places((1 - max(request.confidence)) / 30).tolist()
        curve = [CurvePoint(loss=law.highest[place], probability=law.chance_above(place)) for place in places]
        allocation = None
        if request.contributions:
            count = blocks_to_allocate(main, blocks)
            allocation = allocate(main, law, found, request.seed, count, self._threads)
        return Answers(found, [law.tail_probability(x) for x in request.thresholds], curve, allocation)


def _add(totals: list[Tally], tallies: list[Tally]) -> None:
    for total, tally in zip(totals, tallies, strict=True):
        total.add(tally)
