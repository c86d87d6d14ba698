"""An R script that checks an estimate from the analysis file.

It is the study's facts as one R list, and then `check.R`, which is the same for every study.
"""

import re
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from core.cohort.roster import OF_THE_OUTCOME
from core.design import Role
from core.learning import scores
from service.analysis import levels
from service.analysis.effects import Interval
from service.context import Context
from service.readers.values import as_text
from service.studies import analysts
from service.studies.analysts import questions
from service.studies.analysts.common import Snapshot
from service.studies.analysts.learning import has_shape
from service.studies.outcome import Outcome
from service.studies.roster import RosterInfo
from service.studies.schemas import EstimateQuery, StudyEstimate
from service.studies.study import Study, load
from service.transfer.sheets import PERSON_COLUMNS, require_rows

_HEADING = """\
# Checks a Deconfound estimate with R's survey package, by calibrated weights.
# Run Rscript analysis.R in a folder with the analysis.csv that was downloaded at the same time.
"""
_NOT_PLAIN = re.compile(r"[^A-Za-z0-9 _.,:;/()=+'-]")


def script(context: Context, study_id: str, analysis: str | None) -> str:
    with context.database.read() as tx:
        study = load(tx, study_id)
        now = Snapshot.of(context.database, tx, study)
        require_rows(study)
        roster = study.roster
        if analysis is not None:
            roster = RosterInfo(**questions.find(tx, study, analysis).roster)
        work = analysts.of(study, analysis).estimate(now, EstimateQuery(), analysis)
    facts = _facts(study, roster, work())
    listed = ",\n".join(f"  {name} = {_literal(value)}" for name, value in facts.items())
    body = files(__package__).joinpath("check.R").read_text("utf-8")
    return f"{_HEADING}study <- list(\n{listed}\n)\n\n{body}"


def _facts(study: Study, roster: RosterInfo, found: StudyEstimate) -> dict[str, Any]:
    """Columns are numbered from 1, in the order that `sheets.write_analysis` gives them."""
    panel, measure, outcome = study.spec.panel, study.spec.measure, roster.outcome or Outcome()
    markers = [
        _calls(column, names)
        for column, names in enumerate(panel.choices if panel else (), len(PERSON_COLUMNS) + 1)
    ]
    extras = [each for each in OF_THE_OUTCOME if each in roster.extras]
    before = len(PERSON_COLUMNS) + len(markers)
    known = list(enumerate(roster.columns, before + len(extras) + 1))
    z = _calls(PERSON_COLUMNS.index("z") + 1, study.names.levels) if study.names.levels else None
    if panel and panel.focus is not None:
        z = markers.pop(panel.focus)
    role, estimand = study.spec.role, found.estimand
    service = {"ate": _figures(found.ate, found.interval)}
    if aimed_at := levels.aimed_at(found.by_level, found.estimand):
        service[found.estimand] = _figures(aimed_at.estimate, aimed_at.interval)
    estimand = "z_effect" if role == "exposure" else estimand if aimed_at else "ate"
    contrast = tuple(measure.modelled(str(each.level)) for each in found.by_level if measure)
    last = before + len(extras) + len(known)
    is_learned = found.adjustment == "learned" and has_shape(roster)
    scored = tuple(range(last + 1, last + len(scores.NAMES) + 1)) if is_learned else ()
    is_clustered = "cluster" in (*roster.extras, *study.roster.extras)
    width = last + len(scored) + is_clustered
    assert found.flow
    return {
        "name": ": ".join(filter(None, (study.spec.name, found.analysis))),
        "shape": (found.flow.in_cohort, width, found.flow.tested),
        "role": role,
        "outcome": (study.spec.scale(outcome) or Outcome()).type,
        "horizon": outcome.horizon,
        "by_period": study.spec.hazards == "by_period",
        "columns": {name: column for column, name in enumerate(extras, before + 1)},
        "covariates": [
            {"column": column, "name": each.name, "kind": each.kind}
            for column, each in known
            if each.role == "adjust"
        ],
        "scores": scored,
        "cluster": width if is_clustered else None,
        "z": z,
        "markers": markers,
        "measure": measure and {"df": measure.df, "contrast": contrast},
        "known_prevalence": found.outcome_prevalence is not None,
        "estimand": estimand,
        "level": 1 - study.design.delta,
        "service": service,
        "notes": tuple(_notes(found, role)),
    }


def _calls(column: int, names: tuple[str, ...]) -> dict[str, Any]:
    return {"column": column, "levels": tuple(map(as_text, names))}


def _figures(estimate: float | None, interval: Interval | None) -> tuple[float | None, ...]:
    return (estimate, interval.low, interval.high) if interval else (None, None, None)


def _notes(found: StudyEstimate, role: Role) -> Iterator[str]:
    if found.adjustment == "learned" and role == "exposure":
        yield "R has the learned score, but not the squares and products that the service adds."
    if found.estimator == "smoothed":
        yield "The service's estimate is smoothed, and R's is not."
    if found.adjustment == "doubly_robust":
        yield "The service's estimate is doubly robust, and R's is by regression."
    if found.estimand != "ate" and not levels.aimed_at(found.by_level, found.estimand):
        yield f"The service has no {found.estimand} yet, so only the ate is checked."


def _literal(value: object) -> str:
    """As R reads it. A tuple is a vector; a dict's keys are never the user's words."""
    match value:
        case str():
            return f'"{_NOT_PLAIN.sub(_escaped, value)}"'
        case bool():
            return str(value).upper()
        case int() | float():
            return repr(float(value)).removesuffix(".0")
        case tuple():
            return f"c({', '.join('NA' if each is None else _literal(each) for each in value)})"
        case list():
            return "list(" + ",".join(f"\n    {_literal(each)}" for each in value) + ")"
        case dict():
            return f"list({', '.join(f'{k} = {_literal(v)}' for k, v in value.items())})"
        case None:
            return "NULL"
    raise TypeError(f"R has no literal for {type(value).__name__}.")


def _escaped(character: re.Match[str]) -> str:
    """R's strings cannot hold NUL."""
    return f"\\U{{{ord(character[0]) or 0xFFFD:x}}}"
