"""Covariates, measures, the chances of being drawn, and stored findings."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("studies", sa.Column("people", sa.JSON))
    op.add_column("ledger", sa.Column("measure", sa.Text))
    op.add_column("ledger", sa.Column("previous_measure", sa.Text))
    _create("people", [], ranks=sa.LargeBinary, twins=sa.JSON)
    _create("covariates", ["position"], position=sa.Integer, data=sa.LargeBinary)
    _create("wave_chances", ["wave"], wave=sa.Integer, by_cell=sa.Boolean, data=sa.LargeBinary)
    _create("findings", ["question"], question=sa.Text, basis=sa.Text, answer=sa.Text)


def _create(table: str, key: list[str], **columns: type) -> None:
    op.create_table(
        table,
        sa.Column("study", sa.Integer, nullable=False, autoincrement=False),
        *(sa.Column(name, kind(), nullable=False) for name, kind in columns.items()),
        sa.PrimaryKeyConstraint("study", *key, name=f"pk_{table}"),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.key"], name=f"fk_{table}_study", ondelete="CASCADE"
        ),
    )
