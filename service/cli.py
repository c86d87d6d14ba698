"""The `deconfound` command. Each subcommand imports what it needs, so that --help is quick."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.access.roles import Role
from service.errors import DeconfoundError
from service.settings import Settings

if TYPE_CHECKING:
    from service.storage.database import Database

app = typer.Typer(
    help="Plan which people to test for a costly confounder, and estimate the treatment effect.\n\n"
    "The database is DECONFOUND_DATABASE_URL, by default deconfound.db in the working directory.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
keys_app = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)
app.add_typer(keys_app, name="keys")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except DeconfoundError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None


@contextmanager
def _database(upgrade: bool = True) -> Iterator["Database"]:
    from service.storage import schema
    from service.storage.database import Database

    with _plain_errors(), closing(Database(Settings().database_url)) as database:
        if upgrade:
            schema.upgrade(database)
        yield database


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs a key first.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, max=64)] = 1,
    root_path: Annotated[
        str, typer.Option(help="The prefix that a proxy strips, such as /deconfound.")
    ] = "",
    trusted_proxy: Annotated[
        list[str] | None,
        typer.Option(
            help="An address or network whose X-Forwarded headers are believed. Repeatable; by "
            "default 127.0.0.1."
        ),
    ] = None,
) -> None:
    """Run the service, creating or upgrading its database."""
    from service import server

    with _plain_errors():
        server.serve(Settings().database_url, host, port, workers, root_path, trusted_proxy)


# Its flags come from the API's definitions, which take a second to import.
@app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def analyse(context: typer.Context) -> None:
    """Estimate the effect from one file with results, and write its report. It needs no server."""
    from service.analyse.command import run

    with _plain_errors():
        typer.echo(run(context.args))


@app.command()
def demo(
    keep: Annotated[bool, typer.Option("--serve", help="Leave the studies up to look at.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 is any free one.")] = 0,
) -> None:
    """Run a whole study on real data, on a throwaway server."""
    from service.demo import run

    with _plain_errors():
        run(keep, port)


@app.command()
def reproduce(
    quick: Annotated[bool, typer.Option("--quick", help="A small size, in seconds.")] = False,
    adaptive: Annotated[bool, typer.Option(help="Add the adaptive policy to the paper's.")] = True,
    cohort: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="Your own table for the real-data experiment: a row for each patient, a "
            "cancer_type column, and a 0/1 column for each gene.",
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option(file_okay=False, help="For the tables and figures.")
    ] = Path("reproduction"),
) -> None:
    """Run the paper's four experiments."""
    from service.reproduce.command import run

    with _plain_errors():
        run(quick, adaptive, cohort, output)


@app.command()
def migrate() -> None:
    """Create the database, or upgrade it to this version's schema."""
    with _database() as database:
        typer.echo(f"{database.name} is up to date.")


@app.command()
def backup(
    file: Path,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite FILE, once the new copy is whole.")
    ] = False,
) -> None:
    """Copy a SQLite database consistently, even while it is in use."""
    with _database(upgrade=False) as database:
        database.backup(file, replace)
    typer.echo(f"Wrote {file}.")


@keys_app.command("create")
def create_key(
    name: str,
    role: Annotated[Role, typer.Option(help="A lab sees only pick lists, and posts results.")],
    study: Annotated[
        str | None, typer.Option(help="Limit the key to the study of this id.")
    ] = None,
) -> None:
    """Print a new key. It is shown only now; from the first key on, every request needs one."""
    from service.access import keys

    with _database() as database:
        typer.echo(keys.create(database, name, role, study))
        typer.echo(f"The key is for the service that uses {database.name}.", err=True)


@keys_app.command("list")
def list_keys() -> None:
    """List the keys, revoked ones too, separated by tabs."""
    from service.access import keys

    with _database() as database:
        typer.echo("name\trole\tstudy\tcreated\trevoked")
        for key in keys.listed(database):
            revoked = f"{key.revoked_at:%F}" if key.revoked_at else "-"
            typer.echo(
                f"{key.name}\t{key.role}\t{key.study_id or 'all'}\t{key.created_at:%F}\t{revoked}"
            )


@keys_app.command("revoke")
def revoke_key(name: str) -> None:
    """Revoke a key, at once and for good."""
    from service.access import keys

    with _database() as database:
        keys.revoke(database, name)
    typer.echo(f"Revoked {name}.")
