"""An attribution: a shard for each step that changes something, and for each job that kept no contributions."""

from collections.abc import Sequence
from functools import cached_property

import pyarrow as pa

from tailcap.analyses.attribution import Side
from tailcap.engine import calculate
from tailcap.engine.attribution import Attributing, TakenStep, steps_request
from tailcap.measures.contribution_tables import ContributionTables
from tailcap.schema.result import Progress, Result
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.schemas import AttributionRequest, JobRequest
from tailcap_app.store import blobs, resources
from tailcap_app.store.tables import JobRow, Json
from tailcap_worker.leases import Done
from tailcap_worker.work import Finished, Round, Saved, Visit, Work


class AttributionWork(Work):
    """Its state lists the shards. The two jobs that it reads cannot be deleted before it is."""

    def __init__(self, visit: Visit) -> None:
        super().__init__(visit)
        self.request = AttributionRequest.model_validate(visit.job.request)
        self.questions = {job_id: self._request_of(job_id) for job_id in self.request.sources().values()}

    def _request_of(self, job_id: str) -> JobRequest:
        return JobRequest.model_validate(
            self.visit.place.read(lambda session: resources.get(session, JobRow, job_id).request)
        )

    @cached_property
    def attributing(self) -> Attributing:
        assert self.request.confidence
        ends = [(self.questions[job_id], pointer) for pointer, job_id in self.request.sources().items()]
        earlier, later = (Side(self.visit.book(job.portfolio_id), job.model, pointer) for job, pointer in ends)
        request = steps_request(ends[0][0], ends[1][0], self.request.confidence)
        return Attributing(earlier, later, request, self.visit.place.threads)

    def step(self, saved: Saved | None, done: Sequence[Done]) -> Round | Finished:
        by, place = self.request.by, self.visit.place
        if saved is None:
            shards: list[Json] = [{"job": id} for id, job in self.questions.items() if by and not job.contributions]
            shards += [{"step": name} for name in self.attributing.route.legs]
            return Round(Saved({"shards": shards}), dict(enumerate(shards)), Progress(stage="simulating", fraction=0))
        outputs = [(shard, finished.output) for shard, finished in zip(saved.state["shards"], done, strict=True)]
        taken = [TakenStep.model_validate_json(output) for shard, output in outputs if "step" in shard]
        made = {shard["job"]: output for shard, output in outputs if "job" in shard}
        ids = list(self.request.sources().values())
        ends = place.patiently(
            lambda: [Result.model_validate_json(jobs.result_of(place.database, id).result) for id in ids]
        )
        result = self.attributing.result(ends, taken, by, [self._table(id, by, made) for id in ids] if by else [])
        result.job_id = self.visit.job.id
        return Finished(result)

    def run_shard(self, saved: Saved, shard: Json) -> bytes:
        if "step" in shard:
            return self.attributing.step(shard["step"]).model_dump_json().encode()
        job, by, confidence = self.questions[shard["job"]], self.request.by, self.request.confidence
        unwanted = {"shortfall_risk": [], "limits": [], "drivers": False, "quotes": False}
        request = job.question().model_copy(update={"contributions": True, **unwanted})
        tables = calculate(self.visit.book(job.portfolio_id), request, threads=self.visit.place.threads).contributions
        assert tables and by and confidence
        return ContributionTables(
            {(by, confidence): tables.table(by, confidence).drop_columns("allocated_capital")}
        ).to_bytes()

    def _table(self, job_id: str, by: str, made: dict[str, bytes]) -> pa.Table:
        database = self.visit.place.database

        def kept() -> bytes:
            blob_id = jobs.attachment_of(database, job_id, "contributions")
            assert blob_id
            return blobs.get(database, blob_id)

        blob = made.get(job_id) or self.visit.place.patiently(kept)
        return ContributionTables.from_bytes(blob).table(by, self.request.confidence)
