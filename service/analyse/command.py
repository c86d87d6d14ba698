"""From a file to its answer, in a database that lasts as long as the command."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import ValidationError

from service.access.roles import OPERATOR
from service.analyse import flags, levels, words
from service.context import Context
from service.errors import DeconfoundError, InvalidInput, SetupError
from service.pages.parts.rendering import fragment
from service.pages.report.view import view
from service.readers.source import Upload
from service.rosters import cohorts
from service.rosters.schemas import CohortQuery, CohortReceipt
from service.storage import schema
from service.storage.database import Database
from service.studies import findings, lifecycle
from service.studies.schemas import EstimateQuery, StudyRequest
from service.web.problems import fault_of


def run(argv: Sequence[str]) -> str:
    """What to print. An error has the command's own words."""
    arguments = vars(flags.parser().parse_args(argv))
    try:
        return _analysed(arguments)
    except ValidationError as error:
        faults = [fault_of({**each, "loc": ("flags", *each["loc"])}) for each in error.errors()]
        cause = InvalidInput.listing(faults).detail
    except DeconfoundError as error:
        cause = error.detail
    except OSError as error:
        raise SetupError(f"{error.filename}: {error.strerror}.") from None
    raise SetupError(words.CommandVoice().said(cause))


def _analysed(arguments: dict[str, Any]) -> str:
    file, report = arguments["file"], arguments["report"]
    if report and report.exists() and report.samefile(file):
        raise InvalidInput("The report would overwrite the file. Give it another path.")
    with _scratch() as context:
        study_id, receipt = _stored(context, arguments)
        shown = view(context, study_id) if report or not arguments["json"] else {}
        if report:
            report.write_text(fragment("report_file.html", root=None, **shown), "utf-8")
        if arguments["json"]:
            return findings.estimate(context, study_id, EstimateQuery()).model_dump_json()
        flow = shown["estimate"].flow
        rest = flow.in_cohort - flow.tested - flow.failed - flow.unavailable
        sizes = sorted(
            {min(size, rest) for size in (shown["spec"].budget or flow.tested, rest)} - {0}
        )
        plans = {size: findings.plan(context, study_id, True, size) for size in sizes}
    advise = any(arguments[name] for name in ("budget", "epsilon", "target"))
    written = f"\n\nWrote {report}." if report else ""
    return words.answer(shown, receipt.warnings, plans, advise) + written


def _stored(context: Context, arguments: dict[str, Any]) -> tuple[str, CohortReceipt]:
    query = CohortQuery(**{"undrawn": "accept", **flags.given(arguments, flags.ROSTER)})
    fields = {"name": arguments["file"].stem, "budget": 0, "seed": "1"}
    fields |= flags.given(arguments, flags.STUDY)
    with arguments["file"].open("rb") as file:
        if not query.result_column:
            raise InvalidInput.at("result_column", "Name the column that has the tests' results.")
        if not fields.keys() & {"levels", "measure", "confounders"}:
            fields |= levels.from_file(Upload(file), query, _role(fields))
        study = lifecycle.create(context, StudyRequest(**fields))
        return study.id, cohorts.put_roster(context, study.id, Upload(file), query)


def _role(fields: dict[str, Any]) -> str:
    return StudyRequest(name="role", budget=0, levels=2, role=fields.get("role", "confounder")).role


@contextmanager
def _scratch() -> Iterator[Context]:
    with (
        TemporaryDirectory() as folder,
        closing(Database(f"sqlite:///{Path(folder, 'study.db')}")) as database,
    ):
        schema.upgrade(database)
        yield Context(database, OPERATOR)
