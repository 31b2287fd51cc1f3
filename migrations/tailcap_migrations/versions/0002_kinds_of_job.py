"""Jobs have a kind, may be made from other jobs, and keep state and attachments of their own."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # In place: on SQLite a batch would copy the table and drop the old one, and every result with it.
    op.add_column("jobs", sa.Column("kind", sa.Text(), nullable=False, server_default="capital"))
    op.create_table(
        "job_sources",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("source_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_job_sources_job_id"), ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["source_id"], ["jobs.id"], name=op.f("fk_job_sources_source_id")),
        sa.PrimaryKeyConstraint("job_id", "source_id", name=op.f("pk_job_sources")),
    )
    op.create_index(op.f("ix_job_sources_source_id"), "job_sources", ["source_id"], unique=False)

    op.create_table(
        "attachments",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("blob_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_attachments_job_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "name", name=op.f("pk_attachments")),
    )
    op.execute(
        "INSERT INTO attachments (job_id, name, blob_id) "
        "SELECT job_id, 'contributions', contributions_blob_id FROM results WHERE contributions_blob_id IS NOT NULL"
    )
    with op.batch_alter_table("results") as results:
        results.drop_column("contributions_blob_id")
        for name in ("distribution", "plan"):
            results.alter_column(name, existing_type=sa.Text(), nullable=True)

    # A half-done run keeps its engine_version, by which a worker knows to start it over. So it needs no state.
    with op.batch_alter_table("runs") as runs:
        for name in ("fit_id", "fit_seconds", "plan"):
            runs.drop_column(name)
        runs.add_column(sa.Column("state", sa.JSON(), nullable=True))
