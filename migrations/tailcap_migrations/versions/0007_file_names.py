"""A portfolio keeps the name of its file, for the trail from a figure back to its input."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("portfolios", sa.Column("file_name", sa.Text(), nullable=True))
