"""A sample drawn elsewhere. Its probabilities are counted here from the rows themselves."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.people import run_wave, study_of
from tests.service.test_forms import hidden, send
from tests.simulated.designs import HORIZON, Designed
from tests.support import Study, codes, ok, refused, row_by_row_ate


def drawn(design, **options):
    rows = Designed(design, size=2000, scale=1.5, **options).rows(np.random.default_rng(3))
    rows = rows.rename(index=str).round({"age": 2, "time": 2})
    return rows.assign(result=rows.z.where(rows.drawn).astype("Int64"))


ROWS, UNEQUAL = drawn("case-cohort"), drawn("unequal")
WITHIN = {"result_column": "result", "drawn_within_column": ["y", "flag"]}
KNOWN = {"result_column": "result", "probability_column": "probability"}


def taken_on(api, rows=ROWS, roster=WITHIN, **fields):
    return study_of(api, rows, roster, **{"levels": 2, **fields})


def chances(study):
    sheet = io.StringIO(study.api.get(f"{study.path}/analysis.csv").text)
    return pd.read_csv(sheet, dtype={"sample_id": str}, index_col="sample_id").chance_result


@pytest.mark.parametrize(("rows", "roster"), [(ROWS, WITHIN), (UNEQUAL, KNOWN)])
def test_its_results_count_by_their_design_and_cost_nothing(api, rows, roster):
    study = taken_on(api, rows, roster)
    found = study.get("/estimate")
    assert (found["status"], codes(found), codes(study.receipt)) == ("ready", set(), set())
    assert (found["progress"]["spent"], found["flow"]["drawn_elsewhere"]) == (0, rows.drawn.sum())
    everyone = row_by_row_ate([(0, *each) for each in zip(rows.y, rows.t, rows.z, strict=True)])
    assert abs(found["ate"] - everyone) < 2 * found["diagnostics"]["variance"]["untested"] ** 0.5
    assert chances(study)[rows.index].tolist() == pytest.approx(rows.probability.tolist())
    assert study.get()["by_person"]


@pytest.mark.parametrize("policy", ["adaptive", "owsp"])
def test_waves_and_further_analyses_build_on_it(api, policy):
    study = taken_on(api, policy=policy)
    before = study.get("/estimate")
    ids = run_wave(study, ROWS, 10, "z")
    after, now = study.get("/estimate"), chances(study)[ROWS.index]
    assert not ROWS.drawn[ids].any()
    assert after["standard_error"] == pytest.approx(before["standard_error"], rel=0.05)
    assert (now >= ROWS.probability - 1e-12).all()
    assert now.sum() == pytest.approx(
        ROWS.drawn.sum() + 10, abs=8 if policy == "adaptive" else 0.01
    )
    ok(api.put(f"{study.path}/analyses/same", content=ROWS.to_csv()))
    further = study.get("/estimate", analysis="same")
    assert (further["status"], further["ate"]) == ("ready", pytest.approx(after["ate"]))
    assert "sample within strata of y and flag" in api.get(f"/studies/{study.id}").text


def test_it_survives_a_retraction_a_withdrawal_and_an_import(api):
    study, (first, second) = taken_on(api), ROWS.index[ROWS.drawn & (ROWS.y == 0)][:2]
    ok(study.send({"sample_id": first, "retraction": "mixed up"}))
    ok(api.post(f"{study.path}/withdrawals", json={"sample_ids": [second], "reason": "asked"}))
    found, export = study.get("/estimate"), study.get("/export")
    assert (found["status"], found["flow"]["drawn_elsewhere"]) == ("ready", ROWS.drawn.sum() - 2)
    copy = ok(api.post("/v1/studies/import", json=export), 201)
    assert copy["drawn_elsewhere"]["drawn_within_column"] == ["y", "flag"]
    again = ok(api.get(f"/v1/studies/{copy['id']}/estimate"))
    assert again["interval"] == pytest.approx(found["interval"])
    export["drawn_elsewhere"]["chances"].pop()
    assert "drawn_elsewhere" in refused(api.post("/v1/studies/import", json=export))["detail"]


def test_later_follow_up_leaves_the_probabilities_as_they_were(api):
    study, later = taken_on(api), ROWS.assign(y=ROWS.y | (np.arange(len(ROWS)) % 10 == 0))
    assert "design_kept" in codes(ok(study.roster(later.to_csv(), **WITHIN, amendment="later")))
    ok(study.roster(later.to_csv(), adjust_column="age", amendment="without its design"))
    assert chances(study)[ROWS.index].tolist() == pytest.approx(ROWS.probability.tolist())


def test_a_design_can_be_given_late_and_the_advice_says_what_is_at_stake(api):
    unknown = {"result_column": "result", "undrawn": "accept", "adjust_column": "age"}
    study = taken_on(api, roster=unknown, policy="adaptive")
    before = study.get("/estimate")
    run_wave(study, ROWS, 10, "z")
    assert study.get("/estimate")["standard_error"] > 1.3 * before["standard_error"]
    assert "the interval will widen" in before["progress"]["message"]
    receipt = ok(study.roster(ROWS.to_csv(), **unknown | WITHIN, amendment="the design"))
    assert receipt["changes"]["columns"] == {"probability of a test": len(ROWS)}
    after = study.get("/estimate")
    assert after["status"] == "ready"
    assert after["standard_error"] < 1.1 * before["standard_error"]


@pytest.mark.parametrize("policy", ["adaptive", "nsp"])
def test_a_stratum_without_a_result_waits_for_a_wave(api, policy):
    rows = ROWS.assign(result=ROWS.result.where((ROWS.y == 1) | (ROWS.flag == 1)))
    study = taken_on(api, rows, policy=policy)
    found = study.get("/estimate")
    assert "not_yet_sampled" in codes(found) & codes(study.receipt)
    assert 0 < found["progress"]["next_wave"] < 300
    run_wave(study, rows, found["progress"]["next_wave"], "z")
    assert study.get("/estimate")["status"] == "ready"


def test_a_probability_of_next_to_nothing_is_none(api):
    out = (UNEQUAL.y == 0) & (UNEQUAL.age > 0.5)
    rows = UNEQUAL.assign(
        result=UNEQUAL.result.mask(out), probability=UNEQUAL.probability.mask(out, 1e-6)
    )
    assert "not_yet_sampled" in codes(taken_on(api, rows, KNOWN).get("/estimate"))


def test_a_design_that_leaves_out_what_the_draw_followed_is_doubted(api):
    roster = {**WITHIN, "drawn_within_column": "y", "proxy_column": "sign"}
    assert "design_contradicted" in codes(taken_on(api, roster=roster).get("/estimate"))


@pytest.mark.parametrize(
    ("probability", "said"),
    [
        (UNEQUAL.probability / 2, "Of the cohort"),
        (UNEQUAL.probability.mean(), "Of y1t0"),
        (UNEQUAL.probability.where(UNEQUAL.y == 0, 1), "of 1, and no result"),
        (UNEQUAL.probability * UNEQUAL.y, "of 0, and a result"),
        (1 / UNEQUAL.probability, "A weight is its inverse"),
        (UNEQUAL.probability.where(UNEQUAL.drawn), "tested or not"),
    ],
)
def test_probabilities_that_cannot_be_right_are_refused(api, probability, said):
    study, file = Study(api), UNEQUAL.assign(probability=probability).to_csv()
    assert said in refused(study.roster(file, **KNOWN, skip_bad_rows=True))["detail"]
    assert not study.get()["has_roster"]


@pytest.mark.parametrize(
    ("query", "field"),
    [
        (WITHIN | KNOWN, "probability_column"),
        ({"drawn_within_column": "y"}, "result_column"),
        ({**WITHIN, "drawn_within_column": "result"}, "drawn_within_column"),
        ({**WITHIN, "drawn_within_column": "nothing"}, "drawn_within_column"),
        ({**WITHIN, "undrawn": "skip"}, "undrawn"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(api, query, field):
    assert refused(Study(api).roster(ROWS.to_csv(), **query))["errors"][0]["field"] == field


@pytest.mark.parametrize(
    "file", [ROWS[ROWS.drawn].to_csv(), ROWS.to_csv(na_rep=".")], ids=["sampled only", "dots"]
)
def test_a_file_in_which_nobody_was_left_out_is_refused(api, file):
    assert "no sample of a cohort" in refused(Study(api).roster(file, **WITHIN))["detail"]


def test_its_failed_tests_count_as_in_a_wave(api):
    failed = ROWS.drawn & (ROWS.y == 0) & (ROWS.t == 1) & (ROWS.z == 1)
    study = taken_on(api, ROWS.assign(result=ROWS.result.astype(object).mask(failed, "failed")))
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    for found in (study.get("/estimate"), ok(api.get(f"/v1/studies/{copy['id']}/estimate"))):
        assert (found["status"], found["flow"]["failed"]) == ("provisional", failed.sum())
        assert "uneven_failures" in codes(found)


def test_a_wrong_column_of_the_design_can_be_corrected(api):
    rows = drawn("stratified")
    study = taken_on(api, rows.assign(flag=np.random.default_rng(0).permutation(rows.flag)))
    ok(study.roster(rows.to_csv(), **WITHIN, amendment="the right flags"))
    assert chances(study)[rows.index].tolist() == pytest.approx(rows.probability.tolist())


def test_a_design_weight_is_not_taken_for_the_cohorts(api):
    query, inverse = (
        {"result_column": "result", "undrawn": "accept", "weight_column": "w"},
        1 / ROWS.probability,
    )
    for weight in (inverse, inverse.where(ROWS.drawn, 1)):
        study = taken_on(api, ROWS.assign(w=weight), query)
        assert "design_weight" in codes(study.receipt) & codes(study.get("/estimate"))
    blank = Study(api).roster(ROWS.assign(w=inverse.where(ROWS.drawn)).to_csv(), **query)
    assert "drawn_within_column" in refused(blank)["detail"]
    assert "design_weight" not in codes(taken_on(api, ROWS.assign(w=2 + ROWS.t), query).receipt)


def test_as_json_and_with_a_time_to_an_event(api):
    rows = drawn("stratified", survival=True)
    timed = {"outcome_type": "survival", "time_column": "time", "horizon": HORIZON}
    samples = [
        {"sample_id": i, "y": r.y, "t": r.t, "z": r.z if r.drawn else None}
        | {"covariates": {"flag": r.flag, "time": r.time}}
        for i, r in zip(rows.index, rows.itertuples(), strict=True)
    ]
    study, query = Study(api), {"drawn_within_column": ["y", "flag"], **timed}
    ok(api.put(f"{study.path}/cohort", json={"samples": samples}, params=query))
    assert chances(study)[rows.index].tolist() == pytest.approx(rows.probability.tolist())


def test_the_pages_ask_how_the_people_were_chosen(api):
    study, columns = Study(api), ["id", *ROWS.columns]
    page = api.get(path := send(api, study, "roster", ROWS.to_csv()))
    assert "How were these people chosen?" not in page.text
    roles = {"id": "id", "y": "outcome", "t": "treatment", "result": "result"}
    chosen = {f"role-{columns.index(name)}": role for name, role in roles.items()}

    def press(action):
        return api.post(
            path, data=hidden(page) | chosen | {"action": action}, follow_redirects=True
        )

    page = press("preview")
    assert "How were these people chosen?" in page.text
    chosen |= {f"within-{columns.index(name)}": "true" for name in ("y", "flag")}
    page = press("preview")
    press("confirm")
    assert study.get()["drawn_elsewhere"]["drawn_within_column"] == ["y", "flag"]
