"""Stored portfolios: a row that describes each, and its positions as one blob."""

from sqlalchemy import func, select

from tailcap_app.problems import Refusal
from tailcap_app.store import blobs, resources
from tailcap_app.store.database import Database
from tailcap_app.store.tables import JobRow, PortfolioRow


def delete(database: Database, portfolio_id: str, actor: str) -> None:
    with database.write() as session:
        row = resources.get(session, PortfolioRow, portfolio_id, lock=True)
        by_kind = select(JobRow.kind, func.count()).filter_by(portfolio_id=row.id).group_by(JobRow.kind)
        if jobs := ", ".join(f"{count} of the kind {kind}" for kind, count in session.execute(by_kind)):
            raise Refusal(409, f"Jobs refer to this portfolio ({jobs}). Delete them first.", "portfolio-in-use")
        resources.remove(session, row, actor)
    blobs.discard(database, row.blob_id)
