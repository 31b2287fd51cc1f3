"""A series is stored nowhere but in the jobs that name it."""

from collections import defaultdict
from datetime import date
from typing import NamedTuple

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from tailcap_app.store.tables import JobRow, PortfolioRow


class Member(NamedTuple):
    job_id: str
    job_name: str | None
    portfolio_id: str


def latest_by_day(session: Session, which: ColumnElement[bool]) -> dict[str, dict[date, Member]]:
    """By series and day, the succeeded job that was posted last."""
    columns = JobRow.series, PortfolioRow.as_of, PortfolioRow.created_at, JobRow.id, JobRow.name, JobRow.portfolio_id
    wanted = select(*columns).join_from(JobRow, PortfolioRow).where(which, JobRow.status == "succeeded")
    found: defaultdict[str, dict[date, Member]] = defaultdict(dict)
    for series, as_of, uploaded, job_id, job_name, portfolio_id in session.execute(wanted.order_by(JobRow.id)):
        found[str(series)][as_of or uploaded.date()] = Member(job_id, job_name, portfolio_id)
    return found
