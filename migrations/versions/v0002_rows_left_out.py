"""Keep how many of a roster's rows were left out. Earlier rosters did not, and have null."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("studies", sa.Column("left_out", sa.Integer))
    op.add_column("studies", sa.Column("repeated", sa.Integer))
