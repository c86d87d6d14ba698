"""Ids that differ only in letter case, and people whom a study knows only by a hash."""

import copy

import pytest

from tests.people import cohort, run_wave, study_of
from tests.service.test_amendments import amend
from tests.service.test_withdrawals import withdraw
from tests.support import COUNTS, ok

ROWS = cohort(202).rename(index={"P200": "abc", "P201": "ABC"})
ROWS.loc[["abc", "ABC"], "age"] = 61.234, 62.345
OTHERS = ROWS[:200]


def imported(study):
    there = copy.copy(study)
    there.id = ok(study.api.post("/v1/studies/import", json=study.get("/export")), 201)["id"]
    there.path = f"/v1/studies/{there.id}"
    return there


def ask(study, rows, **query):
    query |= {"adjust_column": "age"}
    return ok(study.api.put(f"{study.path}/analyses/a", content=rows.to_csv(), params=query))


def ages(study):
    return {61.234, 62.345} & set(study.get("/export")["analyses"][0]["columns"][0]["values"])


def test_an_imported_study_that_has_lost_someone_takes_an_analysis(api):
    study = study_of(api, OTHERS, {})
    untested = OTHERS.index.difference(run_wave(study, ROWS, 40))
    amend(study, OTHERS.drop(untested[0]), {})
    assert ask(imported(study), OTHERS, skip_bad_rows=True)["samples"] == 199


def test_both_stay_in_an_analysis_while_the_cohort_is_counts_and_can_be_erased(api):
    ask(study := study_of(api, ROWS, {}), ROWS)
    ok(api.put(f"{study.path}/cohort", json={"counts": COUNTS}))
    ok(study.roster(ROWS.to_csv()))
    assert study.get("/estimate", analysis="a")["flow"]["in_cohort"] == 202
    ok(withdraw(study, "abc"))
    assert ages(study) == {62.345}


def test_someone_who_left_and_may_be_either_of_two_newcomers_goes_with_either(api):
    ask(study := study_of(api, ROWS[:201], {}), ROWS[:201])
    assert "abc" not in run_wave(study, ROWS, 40)
    amend(study, OTHERS, {})
    amend(study, ROWS, {})
    assert imported(study).get("/estimate") == study.get("/estimate")
    ok(withdraw(study, "abc"))
    assert ages(study) == set()


@pytest.mark.parametrize("moved", [False, True])
def test_withdrawing_the_one_who_has_left_spares_the_other(api, moved):
    amend(study := study_of(api, ROWS, {}), ROWS.drop("ABC"), {})
    study = imported(study) if moved else study
    ok(withdraw(study, "ABC"))
    assert amend(study, ROWS, {})["samples"] == 201
    assert study.get("/cohort/versions")["items"][-1]["changes"]["withdrawn_outside"] == 1


def test_two_who_have_left_withdraw_together(api):
    amend(study := study_of(api, ROWS, {}), OTHERS, {})
    assert ok(withdraw(study, "abc", "ABC"))["withdrawn"] == 2
    assert amend(study, ROWS, {})["samples"] == 200


def test_a_withdrawal_moves_with_a_study_whose_roster_gave_way_to_counts(api):
    ok(withdraw(study := study_of(api, OTHERS, {}), "P1"))
    ok(api.put(f"{study.path}/cohort", json={"counts": COUNTS}))
    assert ok(imported(study).roster(OTHERS.to_csv()))["samples"] == 199
