"""The toy kind's work: a shard for each case."""

import os
import time
from pathlib import Path

from squares_api import SquaresRequest, SquaresResult

from tailcap.errors import InputError
from tailcap.schema.result import Progress
from tailcap_worker.work import Finished, Round, Saved, Work


class Squares(Work):
    def __init__(self, visit):
        super().__init__(visit)
        self.request = SquaresRequest.model_validate(visit.job.request)

    def step(self, saved, done):
        if saved is None:
            state = {"positions": len(self.visit.book(self.visit.job.portfolio_id))}
            shards = {number: {"case": case} for number, case in enumerate(self.request.cases)}
            return Round(Saved(state), shards, Progress(stage="simulating", fraction=0))
        squares = [int(shard.output) for shard in done]
        result = SquaresResult(squares=squares, positions=saved.state["positions"])
        return Finished(result, attachments={"sum": f"<p>{sum(squares)}</p>".encode()})

    def run_shard(self, saved, shard):
        case, gate = shard["case"], Path(self.request.gate)
        if case < 0:
            raise InputError.at("/cases", "A case is negative.")
        (gate / f"{case}.{os.getpid()}").touch()
        while not ((gate / "open").exists() or (gate / f"open{case}").exists()):
            time.sleep(0.01)
        return str(case**2).encode()
