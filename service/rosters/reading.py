"""Reading a roster and saying how it was read, for a study's own and for a further analysis.

A request's options are turned into the readers' here, once, and go no further.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

from core.cells import tabulate
from core.design import Design
from core.diagnostics.results import empty_arm_notices
from core.notices import Notice
from core.tables import Cohort, Names
from service.context import Context
from service.errors import InvalidInput
from service.fields import Counts, Labels, in_role, warnings_of
from service.readers.account import DUPLICATE, STORED, FileRead
from service.readers.rosters import roster as roster_reader
from service.readers.rosters.options import Ids, RosterOptions
from service.readers.rosters.roster import ParsedRoster
from service.readers.source import Upload, opened
from service.rosters import from_json
from service.rosters.columns import ColumnRead, column_notices, describe
from service.rosters.intake import Intake
from service.rosters.schemas import CohortReceipt, RosterQuery, RosterSample, ValuesRead
from service.studies import findings
from service.studies.outcome import Outcome, weight_notices
from service.studies.roster import cohort_fields
from service.studies.spec import StudySpec
from service.wording.voices import Sentence

CHECKED_ON_UPLOAD = 30_000


def parse(
    spec: StudySpec, given: Upload | list[RosterSample], query: RosterQuery, withdrawn: Ids = ()
) -> ParsedRoster:
    query.check("file" if isinstance(given, Upload) else "samples")
    named = query.model_dump(include={each.name for each in fields(RosterOptions)})
    words = [each.vocabulary(bool(spec.measure)) for each in spec.interpreters().values()]
    options = RosterOptions(
        **named, has_treatment=spec.has_treatment, words=words, withdrawn=withdrawn
    )
    for name in ("treatment_column", "treatment_value"):
        if named[name] and not spec.has_treatment:
            message = (
                "A study of an exposure has none. To adjust for it, make it {@an_adjust_column}."
            )
            raise InvalidInput.at(name, Sentence(message))
    if not isinstance(given, Upload):
        return from_json.read(given, [each.name for each in spec.confounders or []], options)
    if options.result_column and len(options.result_column) != len(words):
        raise InvalidInput.at("result_column", "Give one for each confounder, in their order.")
    with opened(given, query.encoding) as source:
        return roster_reader.read(source, options)


def labels_of(intake: Intake) -> Labels:
    """In a file's own words."""
    roster, outcome = intake.parsed, intake.outcome
    described = roster.outcome.label
    if outcome and outcome.type != "binary":
        by_horizon = f"{described} by {outcome.column} = {outcome.horizon or 0:g}"
        described = str(outcome.column) if outcome.type == "continuous" else by_horizon
    treated = {"treated": roster.treatment.label[:1000]} if roster.treatment.column else {}
    return Labels(**treated, outcome=described[:1000])


def receipt(
    spec: StudySpec,
    intake: Intake,
    labels: Labels,
    is_file: bool,
    before: Iterable[Notice] = (),
    after: Iterable[Notice] = (),
    **figures: Any,
) -> CohortReceipt:
    """The roster's own notices come between those `before` and `after`."""
    parsed, sizes = intake.parsed, tabulate(intake.parsed.cells, len(intake.parsed.strata))
    columns = describe(parsed.covariates, parsed.cells) if parsed.covariates else []
    design = Design(Cohort(sizes), Names((), tuple(parsed.strata)))
    notices = [*before, *_notices(intake, columns), *after]
    notices += empty_arm_notices(design) if spec.has_treatment else ()
    treatments = parsed.treatment.seen if spec.has_treatment else {}
    return CohortReceipt(
        counts=Counts.of(sizes.sum(axis=0)),
        strata=cohort_fields(sizes, parsed.strata)["strata"],
        samples=len(parsed.ids),
        left_out=parsed.left_out,
        values=ValuesRead(outcome=parsed.outcome.seen, treatment=treatments),
        read=_as_read(parsed, intake.outcome) if is_file else None,
        columns=columns,
        outcome=intake.outcome,
        labels=labels,
        warnings=in_role(warnings_of(notices), spec.role),
        **figures,
    )


def with_shape(
    context: Context, study_id: str, stored: CohortReceipt, analysis: str | None = None
) -> CohortReceipt:
    """A large upload does not wait for this check. Its plan and its estimate have it."""
    if stored.columns and (stored.samples or 0) <= CHECKED_ON_UPLOAD:
        stored.warnings += warnings_of(findings.shape_notices(context, study_id, analysis))
    return stored


def _notices(intake: Intake, columns: list[ColumnRead]) -> Iterator[Notice]:
    roster, outcome = intake.parsed, intake.outcome
    yield from (*roster.account.notices, *roster.outcome.notices(), *roster.treatment.notices())
    yield from (*column_notices(columns), *intake.notices())
    if outcome:
        yield from (*outcome.doubts(), *outcome.remarks())
        yield from weight_notices(intake.roster, outcome.horizon)
    if roster.left_out:
        yield Notice("rows_left_out.roster", rows=roster.left_out, one=roster.left_out == 1)


def _as_read(roster: ParsedRoster, outcome: Outcome | None) -> FileRead:
    fates = Counter({STORED: len(roster.ids), DUPLICATE: roster.repeated})
    fates["censored before the horizon"] = outcome.censored if outcome else 0
    codings = (each for each in (roster.outcome, roster.treatment) if each.column)
    return roster.account.answer(fates, [value for each in codings for value in each.values()])
