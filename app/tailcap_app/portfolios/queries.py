"""Stored portfolios: a row that describes each, and its positions as one blob."""

from sqlalchemy import func, select

from tailcap_app.problems import Refusal
from tailcap_app.store import blobs, resources
from tailcap_app.store.database import Database
from tailcap_app.store.tables import JobRow, PortfolioRow


def delete(database: Database, portfolio_id: str, actor: str) -> None:
    with database.write() as session:
        row = resources.get(session, PortfolioRow, portfolio_id, lock=True)
        if jobs := session.scalar(select(func.count()).where(JobRow.portfolio_id == row.id)):
            raise Refusal(409, f"Jobs refer to this portfolio ({jobs} in all). Delete them first.", "portfolio-in-use")
        resources.remove(session, row, actor)
    blobs.discard(database, row.blob_id)
