"""The command's flags, made from the API's own definitions of a study and of a roster's options."""

import json
from argparse import ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from contextlib import suppress
from pathlib import Path
from typing import Any

from service.rosters.schemas import CohortQuery
from service.studies.schemas import StudyRequest

# The file is the cohort, and nothing outlasts the command.
_MOOT = {"counts", "probabilities", "strata", "predict", "dry_run", "amendment"}
STUDY, ROSTER = (
    [n for n in each.model_fields if n not in _MOOT] for each in (StudyRequest, CohortQuery)
)
_HELP = {
    "name": "By default, the file's.",
    "budget": "Further tests that could be paid for. By default none.",
    "levels": "Repeatable, or with commas between. By default the result column's values, sorted.",
    "measure": 'The name of a result that is a number, or JSON: {"name": "CRP", "log": true}.',
    "undrawn": "By default accept: without their design, results give a provisional estimate.",
    "seed": "It fixes the folds of the learned adjustment, and a panel's draws.",
}
_ABOUT = """\
Estimate the effect from a file with a row for each person, and the results known so far.
It needs no server, and stores nothing.

  deconfound analyse cohort.csv --outcome-column relapse --treatment-column late_stage \\
      --result-column histology --drawn-within-column relapse --report report.html
"""


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parser() -> ArgumentParser:
    found = ArgumentParser(
        "deconfound analyse",
        "%(prog)s FILE --result-column COLUMN [options]",
        _ABOUT,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    found.add_argument("file", type=Path, metavar="FILE", help="CSV, xlsx, SPSS, Stata or SAS.")
    found.add_argument("--report", type=Path, metavar="PATH", help="Write the report, as HTML.")
    found.add_argument("--json", action="store_true", help="Print the API's estimate instead.")
    for title, model, names in (
        ("the roster", CohortQuery, ROSTER),
        ("the study", StudyRequest, STUDY),
    ):
        group, schemas = found.add_argument_group(title), model.model_json_schema()["properties"]
        for name in names:
            manner, note = _manner(schemas[name])
            said = _HELP.get(name) or f"{schemas[name].get('description', '')} {note}"
            group.add_argument(flag(name), help=said.replace("%", "%%").strip(), **manner)
    return found


def given(arguments: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """As the API takes them."""
    found = {name: arguments[name] for name in names if arguments[name] is not None}
    if isinstance(found.get("measure"), str):
        found["measure"] = {"name": found["measure"]}
    if len(levels := found.get("levels", ())) == 1:
        found["levels"] = int(levels[0]) if levels[0].isdecimal() else levels[0].split(",")
    return found


def _manner(schema: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """How argparse is to read a field with this JSON schema, and what its help should add."""
    kinds = [each for each in schema.get("anyOf", [schema]) if each.get("type") != "null"]
    if any("$ref" in each.get("items", each) for each in kinds):
        return {"type": _json_or_text, "metavar": "JSON"}, ""
    if any(each["type"] == "array" for each in kinds):
        return {"action": "append", "metavar": "TEXT"}, "Repeatable."
    if kinds[0]["type"] == "boolean":
        return {"action": BooleanOptionalAction}, ""
    if choices := kinds[0].get("enum"):
        return {"metavar": "|".join(choices)}, ""
    if kinds[0]["type"] == "string":
        return {"metavar": "TEXT"}, ""
    return {"type": float, "metavar": "NUMBER"}, ""


def _json_or_text(text: str) -> Any:
    """What is neither is left for validation to refuse."""
    with suppress(ValueError):
        return json.loads(text)
    return text
