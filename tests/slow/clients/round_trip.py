"""Upload, submit, wait and download through the generated package `generated`: round_trip.py URL KEY BOOK"""

import json
import sys
from pathlib import Path

from generated import AuthenticatedClient, models
from generated.api.jobs import get_job, list_jobs, submit_job
from generated.api.portfolios import upload_portfolio
from generated.api.results import download_contributions, get_contributions, get_report, get_result
from generated.types import File

url, key, book = sys.argv[1:]
with AuthenticatedClient(url, key, httpx_args={"trust_env": False}) as client, Path(book).open("rb") as file:
    portfolio = upload_portfolio.sync(client=client, body=File(file), name="Loans")
    bare = submit_job.sync(client=client, body=models.JobRequest(portfolio_id=portfolio.id))
    request = models.JobRequest(
        portfolio_id=portfolio.id,
        model=models.StudentT(type_="student_t", dof=8),
        scenarios=1000,
        contributions=True,
        seed=1,
    )
    job = submit_job.sync(client=client, body=request)
    while job.finished_at is None:
        job = get_job.sync(job.id, client=client, wait=30, view=models.GetJobView.STATUS)
    tag = get_job.sync_detailed(job.id, client=client).headers["etag"]
    assert get_job.sync_detailed(job.id, client=client, if_none_match=tag).status_code == 304
    assert get_job.sync(job.id, client=client).request.model.dof == 8
    assert [item.id for item in list_jobs.sync(client=client, portfolio_id=portfolio.id).items] == [job.id, bare.id]
    assert get_job.sync("none", client=client).status == 404

    for name, download in {
        "report.html": get_report.sync(job.id, client=client),
        "report.xlsx": get_report.sync(job.id, client=client, format_=models.GetReportFormat.XLSX),
        "contributions.csv": download_contributions.sync(job.id, client=client),
    }.items():
        Path(name).write_bytes(download.payload.read())
    var = get_result.sync(job.id, client=client).levels[0].var.value
    print(
        json.dumps({"job": job.id, "var": var, "largest": get_contributions.sync(job.id, client=client).items[0].key})
    )
