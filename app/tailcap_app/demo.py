"""`tailcap serve --demo`: four quarters of the example book, loaded over HTTP. What a store already has is kept."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import httpx

from tailcap.schema.attribution import Attribution
from tailcap.schema.result import Result
from tailcap.schema.stress import StressResult
from tailcap_app.jobs.schemas import UNFINISHED
from tailcap_app.report import attribution, stress
from tailcap_app.report.cells import money, percent, spoken_range
from tailcap_app.settings import Settings

Json = dict[str, Any]

_HERE = Path(__file__).parent
# A wheel has the examples inside this package; a clone has them at its top.
_EXAMPLES = _HERE / "examples" if (_HERE / "examples").is_dir() else _HERE.parents[1] / "examples"
_NAME, _MODEL_NAME = "Example loans", "Example house model"
_QUARTERS = {
    "2025-09-30": "loans-2025-09-30.csv",
    "2025-12-31": "loans-2025-12-31.csv",
    "2026-03-31": "loans-2026-03-31.csv",
    "2026-06-30": "loans.csv",
}
_HISTORIES = {"defaults": "default_counts.csv", "returns": "factor_returns.csv"}
_POSTED_AT = {"capital": "/v1/jobs", "attribution": "/v1/attributions", "stress": "/v1/stresses"}
_IN_FULL = {"series": _NAME, "contributions": True, "drivers": True, "quotes": True}
_LEVELS = [0.99, 0.999]


class _Refused(Exception):
    pass


def run(url: str, settings: Settings) -> None:
    headers = {"Authorization": f"Bearer {settings.api_key.get_secret_value()}"} if settings.api_key else {}
    print(f"The log is in {settings.log_file}", flush=True)
    try:
        with httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as client:
            for line in _Demo(client, url).load():
                print(line, flush=True)
    except (_Refused, httpx.HTTPError) as error:
        print(f"The demo did not finish: {error}", flush=True)


def _example(name: str) -> Json:
    document: Json = json.loads((_EXAMPLES / name).read_bytes())
    return document


class _Demo:
    def __init__(self, client: httpx.Client, url: str) -> None:
        self._client, self._url = client, url

    def load(self) -> Iterator[str]:
        """Gives each line to print as soon as it is known."""
        named = {"name": _MODEL_NAME}
        model = self._find("/v1/models", named) or _body(
            self._client.post("/v1/models", json=named | _example("loans.model.json"))
        )
        asked = {"model_id": model["id"], "confidence": _LEVELS, "seed": 1}
        today = max(_QUARTERS)
        # Contributions need more kernels and more time, so the first figure does without them.
        first = self._on_book("capital", f"{_NAME}, a first look", today, asked)
        yield from _figures(Result.model_validate(self._get(f"/v1/jobs/{first['id']}/result")), today)

        yield f"\nLoading {len(_QUARTERS)} quarters in full, the moves between them, stresses and calibrations."
        in_full = asked | _IN_FULL | _example("loans.limits.json")
        jobs = {day: self._on_book("capital", f"{_NAME}, {day}", day, in_full) for day in _QUARTERS}
        for before, day in pairwise(jobs):
            ends = {"from_job": jobs[before]["id"], "to_job": jobs[day]["id"], "by": "sector"}
            move = self._job("attribution", f"Move to {day}", jobs[day]["portfolio_id"], ends)
        moved = Attribution.model_validate(self._get(f"/v1/attributions/{move['id']}"))
        yield f"  Since {before}: {attribution.in_a_sentence(moved)}."
        cases = self._on_book("stress", f"Stresses at {today}", today, asked | _example("loans.stresses.json"))
        stressed = StressResult.model_validate(self._get(f"/v1/stresses/{cases['id']}"))
        yield f"  {stress.in_a_sentence(stressed, len(_LEVELS) - 1)}."
        for kind, file in _HISTORIES.items():
            self._upload(f"/v1/calibrations/{kind}", "/v1/calibrations", file, {"name": f"Example {kind}"})

        yield f"\nThe quarter's pack: {self._url}/v1/jobs/{jobs[today]['id']}/pack"
        yield f"Still serving: open {self._url} in a browser, or stop with Ctrl-C."

    def _get(self, path: str, **query: Any) -> Json:
        return _body(self._client.get(path, params=query))

    def _find(self, path: str, known: Json, **filters: Any) -> Json | None:
        page = self._get(path, **filters)
        while (
            not (found := [item for item in page["items"] if known.items() <= item.items()]) and page["next_page_token"]
        ):
            page = self._get(path, **filters, page_token=page["next_page_token"])
        return found[0] if found else None

    def _upload(self, path: str, listed_at: str, file: str, labels: Json) -> Json:
        files = {"file": (file, (_EXAMPLES / file).read_bytes())}
        return self._find(listed_at, labels) or _body(self._client.post(path, params=labels, files=files))

    def _on_book(self, kind: str, name: str, day: str, request: Json) -> Json:
        book = self._upload("/v1/portfolios", "/v1/portfolios", _QUARTERS[day], {"name": _NAME, "as_of": day})["id"]
        return self._job(kind, name, book, {"portfolio_id": book, **request})

    def _job(self, kind: str, name: str, portfolio_id: str, request: Json) -> Json:
        """The job of that name once it has succeeded, posted unless an earlier start has done so."""
        filters = {"kind": kind, "portfolio_id": portfolio_id, "status": [*UNFINISHED, "succeeded"], "view": "status"}
        job = self._find("/v1/jobs", {"name": name}, **filters) or _body(
            self._client.post(_POSTED_AT[kind], json={"name": name, **request})
        )
        while job["status"] in UNFINISHED:
            job = self._get(f"/v1/jobs/{job['id']}", wait=30, view="status")
        if job["status"] != "succeeded":
            raise _Refused(job["error"]["detail"] if job["error"] else f'the job "{name}" was cancelled.')
        return job


def _figures(result: Result, day: str) -> Iterator[str]:
    top = result.levels[-1]
    at = percent(top.confidence)
    yield f"\n{_NAME} at {day}, with an exposure of {money(result.exposure, result.currency)}:"
    for name, figure in (
        ("Economic capital", top.economic_capital),
        ("Value at risk", top.var),
        ("Expected shortfall", top.es),
    ):
        interval = spoken_range(figure.low, figure.high)
        yield f"  {f'{name} at {at}':<30}{money(figure.value, result.currency):>18}   95% interval {interval}"
    yield f"  {'Expected loss':<30}{money(result.expected_loss.value, result.currency):>18}"
    for warning in result.warnings:
        yield f"  Warning: {warning.detail}"


def _body(answer: httpx.Response) -> Json:
    if answer.status_code == httpx.codes.UNAUTHORIZED:
        raise _Refused("this service asks for a key, so the demo needs one in TAILCAP_API_KEY.")
    body: Json = answer.json()
    if answer.is_error:
        raise _Refused(body["detail"])
    return body
