"""Files that the pages keep between an upload and its confirmation."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "kept_files",
        sa.Column("token", sa.Text, primary_key=True),
        sa.Column("study", sa.Integer, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("receipt", sa.Text),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], "fk_kept_files_study", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "kept_parts",
        sa.Column("token", sa.Text, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["token"], ["kept_files.token"], "fk_kept_parts_token", ondelete="CASCADE"
        ),
    )
