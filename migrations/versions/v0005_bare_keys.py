"""Idempotency keys lose their quotes, so that a retry across the upgrade is still known."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    bare = "substr(answers.idempotency_key, 2, length(answers.idempotency_key) - 2)"
    op.execute(
        sa.text(
            f"UPDATE answers SET idempotency_key = {bare} WHERE idempotency_key LIKE :quoted AND "
            "NOT EXISTS (SELECT 1 FROM answers other WHERE other.actor = answers.actor AND "
            f"other.idempotency_key = {bare})"
        ).bindparams(quoted='"_%"')
    )
