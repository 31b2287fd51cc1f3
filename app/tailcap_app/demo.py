"""`tailcap serve --demo`: a round trip over HTTP with the example book."""

import json
from pathlib import Path
from typing import Any

import httpx

from tailcap.schema.result import Result
from tailcap_app.jobs.schemas import UNFINISHED
from tailcap_app.settings import Settings

_HERE = Path(__file__).parent
# A wheel has the examples inside this package; a clone has them at its top.
_EXAMPLES = _HERE / "examples" if (_HERE / "examples").is_dir() else _HERE.parents[1] / "examples"


class _Refused(Exception):
    pass


def run(url: str, settings: Settings) -> None:
    headers = {"Authorization": f"Bearer {settings.api_key.get_secret_value()}"} if settings.api_key else {}
    try:
        with httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as client:
            print(
                _round_trip(client),
                f"Still serving: open {url} in a browser, or stop with Ctrl-C.",
                sep="\n",
                flush=True,
            )
    except (_Refused, httpx.HTTPError) as error:
        print(f"The demo did not finish: {error}", flush=True)


def _round_trip(client: httpx.Client) -> str:
    book = (_EXAMPLES / "loans.csv").read_bytes()
    portfolio = _body(client.post("/v1/portfolios", params={"name": "Example loans"}, content=book))
    request = {
        "portfolio_id": portfolio["id"],
        "model": json.loads((_EXAMPLES / "loans.model.json").read_text()),
        "confidence": [0.99, 0.999],
        "contributions": True,
        "seed": 1,
    }
    job = _body(client.post("/v1/jobs", json=request))
    while job["status"] in UNFINISHED:
        job = _body(client.get(f"/v1/jobs/{job['id']}", params={"wait": 30}))
    result = Result.model_validate(_body(client.get(f"/v1/jobs/{job['id']}/result")))

    lines = [
        f"\nExample book: {portfolio['positions']:,} loans, exposure {result.exposure:,.0f} {result.currency or ''}",
        f"  {'Expected loss':<28}{result.expected_loss.value:>16,.0f}",
    ]
    for level in result.levels:
        for name, figure in (("VaR", level.var), ("ES", level.es), ("Economic capital", level.economic_capital)):
            label = f"{name} at {level.confidence:.1%}"
            lines.append(f"  {label:<28}{figure.value:>16,.0f}   95% interval {figure.low:,.0f} to {figure.high:,.0f}")
    return "\n".join([*lines, f"In full: {client.base_url.join(f'v1/jobs/{result.job_id}/report')}"])


def _body(answer: httpx.Response) -> Any:
    if answer.status_code == httpx.codes.UNAUTHORIZED:
        raise _Refused("this service asks for a key, so the demo needs one in TAILCAP_API_KEY.")
    if answer.is_error:
        raise _Refused(answer.json()["detail"])
    return answer.json()
