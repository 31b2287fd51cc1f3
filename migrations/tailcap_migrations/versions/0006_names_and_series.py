"""A job may have a name, and belong to a series."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("name", "series"):
        op.add_column("jobs", sa.Column(name, sa.Text(), nullable=True))
    op.drop_index(op.f("ix_jobs_workspace_id_kind"), "jobs")
    op.create_index(op.f("ix_jobs_workspace_id_kind_name"), "jobs", ["workspace", "id", "kind", "name"])
    op.create_index(op.f("ix_jobs_workspace_series"), "jobs", ["workspace", "series"])
