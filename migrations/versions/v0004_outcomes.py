"""A roster's kind of outcome, where it is not a plain yes or no."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("studies", sa.Column("outcome", sa.JSON))
