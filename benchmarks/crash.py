"""Whether kills and a crash of the database lose or double a batch, at length."""

from tests.crash import run
from tests.servers import OwnPostgres, scratch_database


def main() -> None:
    with scratch_database("sqlite") as url:
        print("SQLite, 16 writers, 20 kills:", run(url, 16, 20))
    with OwnPostgres() as postgres:
        print("PostgreSQL, the same and a crash of its own:", run(postgres.url, 16, 20, postgres))


if __name__ == "__main__":
    main()
