"""An amendment keeps each result with its person, and says what it changes."""

import numpy as np
import pytest

from tests.people import cohort
from tests.support import Study, codes, ok, refused

ROWS = cohort(400)[["y", "t", "age"]].assign(sex=np.arange(400) % 3 // 2 + 1).reset_index(drop=True)
NUMBERED = {"id_column": "row numbers"}


def started(api, content, **options):
    ok((study := Study(api, budget=60, seed="fixed")).roster(content, **options))
    study.drawn = ok(study.wave(40), 201)["samples"]
    return study


def as_file(rows, named=False):
    return rows.assign(**{"id": range(1, len(rows) + 1)} if named else {}).to_csv(index=False)


SLIPS = {
    "a row is lost": ROWS.drop(150),
    "a late row is lost": ROWS.drop(360),
    "a row is put in": ROWS.iloc[[7, *range(400)]],
    "sorted": ROWS.sort_values("age"),
    "sorted, in months": ROWS.sort_values("y").assign(age=lambda r: 12 * r.age),
}
CORRECTIONS = {
    "recoded": ROWS.assign(t=1 - ROWS.t),
    "one person": ROWS.assign(y=ROWS.y ^ (ROWS.index == 9), t=ROWS.t ^ (ROWS.index == 9)),
    "more people": ROWS.iloc[[*range(400), *range(50)]],
}


@pytest.mark.parametrize("named", [False, True], ids=["no ids", "1, 2, 3"])
@pytest.mark.parametrize("columns", [{}, {"adjust_column": "age"}], ids=["counts", "by person"])
def test_numbered_rows_that_moved_are_refused_and_corrections_are_not(stateless, columns, named):
    options = columns | ({} if named else NUMBERED)
    study = started(stateless, as_file(ROWS, named), **options)
    options |= {"amendment": "New extract", "dry_run": True}
    for name, rows in SLIPS.items():
        assert "wrong people" in refused(study.roster(as_file(rows, named), **options))["detail"], (
            name
        )
    for rows in CORRECTIONS.values():
        ok(study.roster(as_file(rows, named), **options))
    with_ids = ROWS.assign(id=ROWS.index + 1).drop(150).sort_values("age").to_csv(index=False)
    changes = ok(study.roster(with_ids, **options | {"id_column": "id"}))["changes"]
    assert (changes["removed"], changes["changed"]) == (1, 0)


def test_so_are_rows_that_were_sorted_within_each_arm(stateless):
    study = started(stateless, as_file(ROWS.sort_values("t"), True))
    refused(study.roster(as_file(ROWS.sort_values(["t", "age"]), True), amendment="Sorted"))


def test_so_is_a_further_analysis(stateless):
    study, other = started(stateless, as_file(ROWS), **NUMBERED), ROWS.assign(y=ROWS.sex - 1)
    path = f"{study.path}/analyses/a"
    ok(stateless.put(path, content=as_file(other), params=NUMBERED))
    refused(stateless.put(path, content=as_file(other.drop(150)), params=NUMBERED))


def test_an_id_that_gained_zeros_is_the_same_person(stateless):
    study = started(stateless, as_file(ROWS, True))
    padded = ROWS.assign(id=[f"{n + 1:04}" for n in ROWS.index]).to_csv(index=False)
    changes = ok(study.roster(padded + "0,0,50,1,7\n", amendment="From SPSS"))["changes"]
    assert (changes["added"], changes["removed"]) == (1, 0)


def test_the_preview_says_what_else_changes(stateless):
    rows = ROWS.assign(days=ROWS.age * 9, w=ROWS.sex).rename_axis("sample").rename("P{}".format)
    timed = {
        "outcome_type": "survival",
        "time_column": "days",
        "horizon": 400,
        "weight_column": "w",
    }
    study = started(stateless, rows.to_csv(), adjust_column=["sex", "age"], **timed)
    rows = rows.drop(study.drawn[:3])
    words = np.where((rows.sex == 1) ^ (np.arange(len(rows)) < 25), "M", "F")
    options = {"adjust_column": "sex", "proxy_column": "age", "amendment": "New", "dry_run": True}
    receipt = ok(study.roster(rows.assign(sex=words).to_csv(), **options))
    said = " ".join(each["message"] for each in receipt["warnings"])
    assert receipt["changes"]["columns"]["sex"] == 25
    assert "'age' goes from a covariate of numbers to a proxy" in said
    for words in ("of categories", "'days' is dropped", "'w' are dropped", "3 tests at the lab"):
        assert words in said


def test_an_analysis_with_the_treatment_as_it_was_is_held_back(stateless):
    rows = ROWS.rename_axis("sample").rename("P{}".format)
    study = started(stateless, rows.to_csv())
    ok(study.send(*({"sample_id": i, "z": n % 2} for n, i in enumerate(study.drawn))))
    further = {"same": rows.assign(y=rows.sex - 1)[50:], "other": rows.assign(t=rows.sex - 1)}

    def put(name):
        ok(stateless.put(f"{study.path}/analyses/{name}", content=further[name].to_csv()))

    def stale():
        return [n for n in further if "stale_analysis" in codes(study.get("/estimate", analysis=n))]

    put("same"), put("other")
    receipt = ok(study.roster(rows.assign(t=1 - rows.t).to_csv(), amendment="Coded backwards"))
    assert ("stale_analysis" in codes(receipt), stale()) == (True, ["same"])
    copy = ok(stateless.post("/v1/studies/import", json=study.get("/export")), 201)
    study.path = f"/v1/studies/{copy['id']}"
    assert stale() == ["same"]
    put("same")
    assert stale() == []


def test_late_results_that_commit_a_study_beyond_its_budget_say_so(stateless):
    study = started(stateless, as_file(ROWS, True))
    ok(study.cancel(1))
    ok(stateless.post(f"{study.path}/unavailable", json={"sample_ids": study.drawn}))
    ok(study.wave(50), 201)
    assert "over_budget" not in codes(
        ok(study.send(*({"sample_id": i, "z": 0} for i in study.drawn[:10])))
    )
    receipt = ok(study.send({"sample_id": study.drawn[10], "z": 0}))
    assert "committed to 61 for a budget of 60" in str(receipt["warnings"])
