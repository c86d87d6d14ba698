"""Runs inside the transaction that `service.storage.schema` opens and locks."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
