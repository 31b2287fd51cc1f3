"""Everything belongs to a workspace. What is there already goes to `default`."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_PRIMARY_KEYS = {"idempotent_answers": ["caller", "key"], "job_totals": ["status", "reason", "bucket"]}


def upgrade() -> None:
    for table in ("api_keys", "audit_log", "chunks", "fits", "jobs", "models", "portfolios", *_PRIMARY_KEYS):
        op.add_column(table, sa.Column("workspace", sa.Text(), nullable=False, server_default="default"))
    for table, columns in _PRIMARY_KEYS.items():
        with op.batch_alter_table(table) as batch:
            batch.drop_constraint(op.f(f"pk_{table}"), type_="primary")
            batch.create_primary_key(op.f(f"pk_{table}"), ["workspace", *columns])
    with op.batch_alter_table("fits") as fits:
        fits.drop_constraint(op.f("uq_fits_key"), type_="unique")
        fits.create_unique_constraint(op.f("uq_fits_workspace"), ["workspace", "key"])

    op.drop_index(op.f("ix_jobs_status_created_by"), "jobs")
    op.create_index(op.f("ix_jobs_status_workspace"), "jobs", ["status", "workspace"])
    op.create_index(op.f("ix_jobs_workspace_id_kind"), "jobs", ["workspace", "id", "kind"])
    op.create_index(op.f("ix_audit_log_workspace_id"), "audit_log", ["workspace", "id"])
