"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "answers",
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("idempotency_key", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("study_id", sa.Text(), nullable=True),
        sa.Column("body", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("actor", "idempotency_key", name="pk_answers"),
    )
    op.create_index("ix_answers_created_at", "answers", ["created_at"])
    op.create_index("ix_answers_study_id", "answers", ["study_id"])
    op.create_table(
        "api_keys",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("study_id", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("name", name="pk_api_keys"),
        sa.UniqueConstraint("digest", name="uq_api_keys_digest"),
    )
    op.create_table(
        "audit",
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("study_id", sa.Text(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_audit"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_audit_study_id", "audit", ["study_id"])
    op.create_table(
        "samples",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("rank", sa.BigInteger(), nullable=False),
        sa.Column("sample_id", sa.Text(), nullable=False),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("state", sa.SmallInteger(), nullable=False),
        sa.Column("wave", sa.Integer(), nullable=True),
        sa.Column("unavailable", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("study", "rank", "sample_id", name="pk_samples"),
        sqlite_with_rowid=False,
    )
    op.create_index(
        "ix_samples_study_state_cell_rank", "samples", ["study", "state", "cell", "rank"]
    )
    op.create_table(
        "studies",
        sa.Column("key", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("seed", sa.Text(), nullable=False),
        sa.Column("archived", sa.Boolean(), nullable=False),
        sa.Column("has_roster", sa.Boolean(), nullable=False),
        sa.Column("spec", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_studies"),
        sa.UniqueConstraint("id", name="uq_studies_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "ledger",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("batch", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("sample_id", sa.Text(), nullable=True),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("level", sa.Integer(), nullable=False),
        sa.Column("previous", sa.Integer(), nullable=True),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("undrawn", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_ledger_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "number", name="pk_ledger"),
    )
    op.create_index("ix_ledger_study_sample_id", "ledger", ["study", "sample_id"])
    op.create_table(
        "file_rows",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("mark", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_file_rows_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "mark", name="pk_file_rows"),
    )
    op.create_table(
        "orders",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("wave", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("ordered", sa.Integer(), nullable=False),
        sa.Column("replacements", sa.Integer(), nullable=False),
        sa.Column("reported", sa.Integer(), nullable=False),
        sa.Column("cancelled", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_orders_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "wave", "cell", name="pk_orders"),
    )
    op.create_table(
        "picks",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("wave", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("sample_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_picks_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "wave", "position", name="pk_picks"),
    )
    op.create_table(
        "sign_ins",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("key_name", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["key_name"], ["api_keys.name"], name="fk_sign_ins_key_name"),
        sa.PrimaryKeyConstraint("digest", name="pk_sign_ins"),
    )
    op.create_table(
        "stock",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("state", sa.Integer(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_stock_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "cell", "state", name="pk_stock"),
    )
    op.create_table(
        "tallies",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Integer(), nullable=False),
        sa.Column("level", sa.Integer(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_tallies_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "cell", "level", name="pk_tallies"),
    )
    op.create_table(
        "waves",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("after_batch", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name="fk_waves_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "number", name="pk_waves"),
    )
