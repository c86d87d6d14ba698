"""Rosters that could be misread: each is read rightly, or refused by its cause."""

import pytest

from tests.lab_files import sheet, with_stored_values, zipped
from tests.support import Study, codes, ok, refused, sums

ROSTER = [["id", "y", "t"], ["A", 0, 0], ["B", 0, 1], ["C", 1, 0]]
_FORMULAS = sheet([*ROSTER[:2], ["B", "=0*1", 1], ["C", "=1*1", 0]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id,y,t\nA,.00,.00\nB,.00,1.00\nC,1.00,.00", "ABC"),
        ('"y" "t"\n"A" 0 0\n"B" 0 1\n"C" 1 0', "ABC"),
        (zipped({"roster.csv": "id,y,t\nA,0,0\nB,0,1\nC,1,0"}), "ABC"),
        (with_stored_values(_FORMULAS, 0, 1), "ABC"),
        (sheet([*ROSTER[:2], ["B", None, 1], ROSTER[3]], merged=["B2:B3"]), "ABC"),
        (sheet([*ROSTER[:3], [7, 1, 0]], formats={"A4": '"C-"00\\.0'}), ["A", "B", "C-00.7"]),
        (sheet([*ROSTER[:3], [1234567890123456, 1, 0]]), ["A", "B", "1234567890123456"]),
    ],
    ids=range(7),
)
def test_a_roster_is_read_as_it_is_shown(stateless, content, expected):
    study = Study(stateless)
    assert sums(ok(study.roster(content))["read"])
    runs = study.get("/export")["roster"]
    assert {(r["y"], r["t"]): r["sample_ids"] for r in runs} == {
        divmod(group, 2): [name] for group, name in enumerate(expected)
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (_FORMULAS, "row 3, column y: This formula"),
        (with_stored_values(_FORMULAS, 0, 0), "row 3, column y: This formula"),
        (sheet([*ROSTER, [1234567890123450000, 1, 1]]), "row 5, column id: A spreadsheet"),
        ("id,y,t\n1.23457E+15,1,1", "row 2, column id: A spreadsheet"),
        (sheet([*ROSTER, ["D", "#NUM!", 1]]), "row 5, column y: The value is missing"),
    ],
    ids=range(5),
)
def test_a_roster_whose_values_are_lost_is_refused(stateless, content, cause):
    assert cause in refused(Study(stateless).roster(content))["detail"]


def test_a_roster_accounts_for_missing_codes_and_folded_values(stateless):
    outcomes = ["dead", "alive", "alive", "lost", "[Not Available]", ".z", "-9", "#NULL!", "88"]
    rows = [f"P{n},{y},{n % 2},{60 + n if n else 999}" for n, y in enumerate(outcomes)]
    table = "\n".join(["id,y,t,age", *rows, "", rows[1], "Q,dead,1,50", "Q,alive,1,50"])
    query = {"outcome_value": "dead", "missing_value": "88", "adjust_column": "age"}
    receipt = ok(Study(stateless).roster(table, **query, skip_bad_rows=True))
    assert receipt["read"]["rows"] == {
        **{"unit": "rows", "total": 13, "stored": 4, "duplicate": 1},
        "skipped": {"missing value": 5, "repeated id, not kept": 2, "empty row": 1},
    }
    seen = {
        v["value"]: (v["level"], v["count"])
        for v in receipt["read"]["values"]
        if v["column"] == "y"
    }
    assert seen == {"dead": ("1", 2), "alive": ("0", 4), "lost": ("0", 1)}
    assert {"values_folded", "suspect_code"} <= codes(receipt)


def test_a_rosters_known_results_may_be_allele_pairs(stateless):
    calls = {"coding": "genotype", "reference": "C", "variant": "T", "marker": "m1"}
    study = Study(stateless, levels=["none", "het", "hom"], calls=calls)
    ok(study.roster("id,y,t,m1,\nA,0,0,C,T\nB,1,1,,", result_column="m1", undrawn="accept"))
    assert study.standing() == {"A": "het"}
