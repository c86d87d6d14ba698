"""A costly exposure or outcome. With everyone tested, statsmodels has the answer."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.proportion import proportion_confint

from tests.people import by_regression, everyone_tested, run_wave, study_of
from tests.service.test_analyse import analyse
from tests.service.test_forms import hidden, send
from tests.service.test_r_script import download, in_r, run
from tests.simulated.roles import Exposed, Recorded
from tests.support import Study, codes, ok, refused


def rows_of(setting):
    return setting.rows(np.random.default_rng(0)).round(3).rename(index=str)


EXPOSED, RECORDED = rows_of(Exposed(size=1200)), rows_of(Recorded(0.3, (0.6, 0.9), size=1500))
AGE = {"adjust_column": "age"}
TIMED = {**AGE, "outcome_type": "survival", "time_column": "time", "horizon": 1}
EXPOSURE, OUTCOME = {"role": "exposure", "levels": 2}, {"role": "outcome", "levels": 2}
PANEL_TESTED = {"result_column": ["z", "sex"], "undrawn": "accept"}
BOTH = pytest.mark.parametrize(
    ("rows", "fields"), [(EXPOSED, EXPOSURE), (RECORDED, OUTCOME)], ids=["exposure", "outcome"]
)


def test_an_exposures_effect_is_that_of_setting_it(api):
    found = everyone_tested(api, EXPOSED, AGE, "z", **EXPOSURE)
    rows = EXPOSED.assign(t=EXPOSED.z)
    assert found["ate"] == pytest.approx(by_regression(rows, "y ~ t + age"), rel=1e-3)
    assert found["unadjusted"] == pytest.approx(by_regression(rows, "y ~ t"), rel=1e-3)
    ratios = np.exp(smf.logit("y ~ z + age", rows).fit(disp=0).params[1:]).tolist()
    assert [row["estimate"] for row in found["coefficients"]] == pytest.approx(ratios, rel=1e-3)


def test_an_exposure_may_be_a_measure(api):
    rows = rows_of(Exposed(None, "continuous", size=600))
    fields = {"role": "exposure", "measure": {"name": "z", "contrast": [0, 2]}}
    found = everyone_tested(api, rows, {**AGE, "outcome_type": "continuous"}, "z", **fields)
    assert found["ate"] == pytest.approx(2 * smf.ols("y ~ z + age", rows).fit().params.z, rel=1e-3)


def test_a_curved_covariate_holds_an_exposure_back_until_it_is_learned(api):
    rows, query = rows_of(Exposed(curved=True, size=3000)), {"adjust_column": ["age", "sex"]}
    assert "covariate_shape" in codes(everyone_tested(api, rows, query, "z", **EXPOSURE))
    found = everyone_tested(api, rows, query, "z", **EXPOSURE, adjustment="learned")
    right = smf.logit("y ~ z + age * sex + np.minimum(age**2, 5)", rows).fit(disp=0)
    ratio = np.log(found["coefficients"][0]["estimate"])
    assert ratio == pytest.approx(right.params.z, abs=right.bse.z / 2)


def test_a_checked_outcome_replaces_the_record(api):
    found = everyone_tested(api, RECORDED, AGE, "z", **OUTCOME)
    own = found["validation"]
    assert found["ate"] == pytest.approx(by_regression(RECORDED, "z ~ t + age"), rel=1e-3)
    recorded = by_regression(RECORDED, "y ~ t + age")
    assert own["ate_as_recorded"]["estimate"] == pytest.approx(recorded, rel=1e-3)
    for figures, rows in ((own, RECORDED), (own["treated"], RECORDED[RECORDED.t == 1])):
        for name, right in {
            "sensitivity": rows.y[rows.z == 1],
            "specificity": 1 - rows.y[rows.z == 0],
            "positive_predictive_value": rows.z[rows.y == 1],
            "negative_predictive_value": 1 - rows.z[rows.y == 0],
        }.items():
            figure, ends = (
                figures[name],
                proportion_confint(right.sum(), len(right), 0.05, "wilson"),
            )
            assert figure["estimate"] == pytest.approx(right.mean())
            assert [figure["interval"][end] for end in ("low", "high")] == pytest.approx(
                ends, abs=1e-3
            )


def test_a_checked_quantity_has_a_mean_error_and_a_correlation(api):
    rows, fields = rows_of(Recorded(None, size=600)), {"role": "outcome", "measure": {"name": "z"}}
    found = everyone_tested(api, rows, {**AGE, "outcome_type": "continuous"}, "z", **fields)
    assert found["ate"] == pytest.approx(smf.ols("z ~ t + age", rows).fit().params.t, rel=1e-3)
    own = [found["validation"][name]["estimate"] for name in ("mean_error", "correlation")]
    assert own == pytest.approx([(rows.y - rows.z).mean(), rows.y.corr(rows.z)])


def test_checks_that_find_no_error_leave_room_for_some(api):
    study = study_of(api, rows := RECORDED.assign(y=RECORDED.z), AGE, **OUTCOME)
    run_wave(study, rows, 150, "z")
    found = study.get("/estimate")
    own = found["validation"]
    assert found["standard_error"] > own["ate_as_recorded"]["standard_error"]
    assert own["sensitivity"]["interval"]["low"] < own["sensitivity"]["estimate"] == 1
    assert own["sensitivity"]["interval"]["high"] == own["specificity"]["interval"]["high"] == 1


_STAY = rows_of(Recorded(None, size=600))
QUANTITY, MEASURED = {"outcome_type": "continuous"}, {"role": "outcome", "measure": {"name": "z"}}


@pytest.mark.parametrize(
    ("rows", "query", "fields", "code"),
    [
        (RECORDED, AGE, {**OUTCOME, "levels": ["1", "0"]}, "record_reversed"),
        (_STAY.assign(y=_STAY.z), QUANTITY, MEASURED, "few_events"),
        (
            _STAY.assign(z=_STAY.z.astype(object).mask(_STAY.z < 27, "<27")),
            QUANTITY,
            MEASURED,
            "detection_limit",
        ),
        (
            EXPOSED.assign(z=EXPOSED.z * EXPOSED.sex),
            {"covariate_column": "sex"},
            EXPOSURE,
            "positivity",
        ),
        (EXPOSED.assign(z=EXPOSED.sex), {"adjust_column": "sex"}, EXPOSURE, "positivity"),
    ],
)
def test_what_the_tests_cannot_tell_is_provisional(api, rows, query, fields, code):
    study = study_of(api, rows, query, **fields)
    ids = ok(study.wave(250), 201)["samples"]
    ok(study.send(*({"sample_id": i, "z": str(rows.z[i])} for i in ids)))
    found = study.get("/estimate")
    assert (found["status"], code in codes(found)) == ("provisional", True)


def test_a_worse_record_needs_more_checks(api):
    def needed(sensitivity, specificity):
        guess = {"proxy": {"sensitivity": sensitivity, "specificity": specificity}}
        study = study_of(api, RECORDED, AGE, **OUTCOME, scenario=guess, epsilon=0.07)
        return study.get("/plan", predict=True)["budget_needed"]

    assert needed(0.97, 0.99) < needed(0.7, 0.85) < len(RECORDED)


@BOTH
def test_a_whole_study_with_a_design_clusters_an_amendment_and_an_import(api, rows, fields):
    rows = rows.assign(site=np.arange(len(rows)) % 60, result=rows.z.astype(str))
    rows.loc[rows.index[100:], "result"] = ""
    query = {"cluster_column": "site", "result_column": "result", "drawn_within_column": "y"}
    study = study_of(api, rows, query, **fields)
    run_wave(study, rows, 200, "z")
    ok(study.roster(rows.to_csv(), **query, **AGE, amendment="with age"))
    ok(api.put(f"{study.path}/analyses/same", content=rows.to_csv(), params=AGE))
    found, whole = study.get("/estimate"), everyone_tested(api, rows, AGE, "z", **fields)
    assert found["status"] == "ready"
    assert abs(found["ate"] - whole["ate"]) < 2 * found["standard_error"]
    assert study.get("/estimate", analysis="same")["ate"] == pytest.approx(found["ate"])
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    again = ok(api.get(f"/v1/studies/{copy['id']}/estimate"))
    assert (copy["role"], again["interval"]) == (fields["role"], pytest.approx(found["interval"]))
    assert api.get(f"/studies/{study.id}").status_code == 200


@pytest.mark.parametrize(
    ("setting", "query", "fields"),
    [
        (Exposed(size=800), {**AGE, "covariate_column": "sex"}, {"levels": 2, "epsilon": 0.08}),
        (Exposed(outcome="survival", size=800), TIMED, {"levels": 2}),
        (Exposed(None, size=800), {"proxy_column": "sign"}, {"measure": {"name": "ferritin"}}),
    ],
    ids=["levels", "survival", "measure"],
)
def test_nothing_of_an_exposure_speaks_of_a_treatment(api, setting, query, fields):
    study = study_of(api, rows := rows_of(setting), query, role="exposure", **fields)
    said = [each["message"] for each in study.receipt["warnings"]]
    for size in (0, 12, 200):
        if size:
            run_wave(study, rows, size, "z")
        found, plan = study.get("/estimate"), study.get("/plan")
        said += [each["message"] for each in (*found["warnings"], *plan["warnings"])]
        page = api.get(f"/studies/{study.id}")
        said += [found["progress"]["message"], page.text]
    assert of_treatment(" ".join(said)) == []


def of_treatment(page):
    text = html.unescape(re.sub(r"(?s)<(style|script).*?</\1>|<.*?>", " ", page))
    return re.findall(r"(?i).{0,60}\b(?:(?:un)?treat(?:ed|ment)s?|arms?)\b.{0,40}", text)


def test_the_pages_start_a_study_of_an_exposure(api):
    typed = {"name": "a", "role": "exposure", "levels": "no, yes", "budget": 9}
    study = Study(api)
    study.id = api.post("/new-study", data=typed).headers["location"].split("/")[-1]
    empty = api.get(f"/studies/{study.id}")
    page = api.get(path := send(api, study, "roster", EXPOSED[["y", "age"]].to_csv()))
    chosen = {"role-0": "id", "role-1": "outcome", "role-2": "adjust"}
    preview = api.post(
        path, data=hidden(page) | chosen | {"action": "preview"}, follow_redirects=True
    )
    assert of_treatment(empty.text + page.text + preview.text) == []
    api.post(path, data=hidden(preview) | chosen | {"action": "confirm"})
    found = ok(api.get(f"/v1/studies/{study.id}"))
    assert (found["role"], found["policy"], found["has_roster"]) == ("exposure", "adaptive", True)


def test_an_exposure_may_be_a_marker_of_a_panel(api):
    markers = [{"name": name, "levels": 2} for name in ("z", "sex")]
    fields = {"confounders": markers, "confounder_model": "additive", "levels": None}
    study = study_of(api, EXPOSED, AGE | PANEL_TESTED, role="exposure", **fields)
    rows = EXPOSED.assign(t=EXPOSED.z)
    expected = by_regression(rows, "y ~ t + sex + age")
    assert study.get("/estimate")["ate"] == pytest.approx(expected, rel=0.01)
    assert of_treatment(api.get(f"/studies/{study.id}").text) == []


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({**OUTCOME, "levels": 3}, "levels"),
        ({**OUTCOME, "estimand": "z_effect"}, "estimand"),
        ({**EXPOSURE, "adjustment": "doubly_robust"}, "adjustment"),
        ({**EXPOSURE, "counts": {"y0t0": 9, "y0t1": 9, "y1t0": 9, "y1t1": 9}}, "role"),
    ],
)
def test_settings_that_a_role_cannot_have_are_refused(api, fields, field):
    answer = api.post("/v1/studies", json={"name": "a", "budget": 9, **fields})
    assert refused(answer)["errors"][0]["field"] == field


def test_rosters_that_a_role_cannot_have_are_refused(api):
    timed = Study(api, **OUTCOME).roster(
        RECORDED.assign(time=np.linspace(0.1, 3, 1500)).to_csv(), **TIMED
    )
    assert "cannot be a survival time" in refused(timed)["detail"]
    treated = Study(api, **EXPOSURE).roster(RECORDED.to_csv(), treatment_column="t")
    assert refused(treated)["errors"][0]["field"] == "treatment_column"


@BOTH
def test_the_command_takes_a_role(api, tmp_path, rows, fields):
    rows.to_csv(file := tmp_path / "cohort.csv")
    options = ["--result-column", "z", "--adjust-column", "age", "--undrawn", "accept"]
    done = analyse("analyse", file, *options, "--role", fields["role"], "--json")
    ate = everyone_tested(api, rows, AGE, "z", **fields)["ate"]
    assert float(re.search(r'"ate": ?([^,]+)', done.stdout)[1]) == pytest.approx(ate)


@in_r
@pytest.mark.parametrize(
    ("rows", "query", "fields"),
    [
        (EXPOSED, AGE, EXPOSURE),
        (rows_of(Exposed(outcome="survival", size=1200)), TIMED, EXPOSURE),
        (RECORDED, AGE, OUTCOME),
    ],
    ids=["exposure", "survival", "outcome"],
)
def test_the_r_script_agrees(api, tmp_path, rows, query, fields):
    run_wave(study := study_of(api, rows, query, **fields), rows, 500, "z")
    download(study, tmp_path)
    run(tmp_path).check_returncode()
    by_r, found = pd.read_csv(tmp_path / "result.csv").iloc[0], study.get("/estimate")
    assert by_r.by == "R"
    assert by_r.estimate == pytest.approx(found["ate"], abs=found["standard_error"] / 5)
