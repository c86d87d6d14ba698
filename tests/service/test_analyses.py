import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.people import by_regression, cohort, run_wave, study_of
from tests.service.test_forms import hidden, send
from tests.service.test_sample_record import analysis_file
from tests.support import codes, ok, refused

ROSTER = {"adjust_column": ["age", "site"]}
both = pytest.mark.parametrize("roster", [{}, ROSTER], ids=["counts", "by person"])


def path(study, name="death"):
    return f"/v1/studies/{study.id}/analyses/{name}"


def put(study, rows, **query):
    headers = {"Content-Type": "text/csv"}
    return study.api.put(path(study), content=rows.to_csv(), params=query, headers=headers)


def asked(study, route="estimate"):
    return study.api.get(f"/v1/studies/{study.id}/{route}", params={"analysis": "death"})


def started(api, roster, tests=200, **fields):
    study = study_of(api, rows := cohort(), roster, budget=5000, **fields)
    run_wave(study, rows, tests)
    return study, rows


def second_outcome(rows):
    return rows.assign(y=np.random.default_rng(3).binomial(1, 0.3 + 0.2 * rows.t))


def test_the_studys_own_roster_gives_its_own_estimate(api):
    study, rows = started(api, ROSTER)
    ok(put(study, rows, **ROSTER))
    own, further = study.get("/estimate"), ok(asked(study))
    for name in ("ate", "standard_error", "revealed", "flow", "status"):
        assert further[name] == own[name]
    assert (further["analysis"], own["analysis"]) == ("death", None)
    progress = further["progress"]
    assert (progress["advice"], progress["next_wave"]) == ("further_analysis", 0)


@both
def test_a_subgroup_keeps_its_probabilities_and_ends_at_the_full_data_answer(api, roster):
    study, rows = started(api, roster)
    before, other = study.get("/estimate"), second_outcome(rows).iloc[::2]
    ok(put(study, other, adjust_column="age"))
    assert study.get("/estimate") == before
    file = pd.read_csv(io.StringIO(asked(study, "analysis.csv").text), index_col="sample_id")
    assert file.y.to_dict() == other.y.to_dict()
    own = analysis_file(api, study.id).loc[file.index]
    assert file.chance_result.tolist() == pytest.approx(own.chance_result.tolist(), rel=0.01)
    assert ok(asked(study))["flow"]["tested"] == (own.status == "tested").sum()
    run_wave(study, rows, 400)
    assert ok(asked(study))["ate"] == pytest.approx(by_regression(other, "y ~ t * C(gene) + age"))


def test_a_quantity_can_be_asked_of_a_study_aimed_at_a_ratio(api):
    study, rows = started(api, {}, 600, target={"ratio": 1.5})
    rows = rows.assign(y=rows.age + 5 * rows.t)
    ok(put(study, rows, outcome_type="continuous"))
    fit = smf.ols("y ~ t * C(gene)", rows).fit()
    expected = (fit.predict(rows.assign(t=1)) - fit.predict(rows.assign(t=0))).mean()
    assert ok(asked(study))["ate"] == pytest.approx(expected)


def test_a_case_control_sample_keeps_its_weights(api):
    study, rows = started(api, {}, 600, outcome_prevalence=0.02)
    weight = np.where(rows.y, 0.02 / rows.y.mean(), 0.98 / (1 - rows.y.mean()))
    ok(put(study, other := second_outcome(rows)))
    fit = smf.wls("y ~ t * C(gene)", other, weights=weight).fit()
    effects = fit.predict(other.assign(t=1)) - fit.predict(other.assign(t=0))
    assert ok(asked(study))["ate"] == pytest.approx(np.average(effects, weights=weight), abs=1e-4)


def test_people_whom_the_study_left_out_as_censored(api):
    rows = cohort().assign(years=np.random.default_rng(4).exponential(8, 600))
    timed = {"time_column": "years", "horizon": 3, "outcome_value": "1"}
    study = study_of(api, rows, timed, budget=5000)
    run_wave(study, rows, 200)
    ok(put(study, rows, **timed))
    assert ok(asked(study))["ate"] == pytest.approx(study.get("/estimate")["ate"])
    assert "selected_cohort" not in codes(ok(asked(study)))
    assert "censored" in refused(put(study, rows), 422)["detail"]
    ok(put(study, rows, skip_bad_rows=True))
    assert "selected_cohort" in codes(ok(asked(study)))


def test_people_whom_no_wave_could_draw_make_it_provisional(api):
    study = study_of(api, rows := cohort(), {}, budget=5000)
    allocation = {"y0t0": 50, "y0t1": 50, "y1t0": 0, "y1t1": 0}
    wave = ok(api.post(f"/v1/studies/{study.id}/waves", json={"allocation": allocation}), 201)
    results = [{"sample_id": i, "z": str(rows.gene[i])} for i in wave["samples"]]
    assert api.post(f"/v1/studies/{study.id}/results", json={"results": results}).is_success
    ok(put(study, second_outcome(rows)))
    found = ok(asked(study))
    assert found["status"] == "provisional"
    assert f"could draw {rows.y.mean():.0%}" in str(found["warnings"])


def test_the_pages_add_show_and_remove_one(api):
    study, rows = started(api, {})
    review = send(api, study, "analysis", second_outcome(rows)[["y", "t"]].to_csv())
    choices = {"role-0": "id", "role-1": "outcome", "role-2": "treatment"} | hidden(api.get(review))
    assert "Give the analysis a name" in api.post(review, data=choices).text
    choices["analysis"] = "death"
    preview = api.post(review, data=choices)
    assert study.get("/analyses")["items"] == []
    api.post(review, data=choices | hidden(preview) | {"action": "confirm"})
    assert "The analysis is stored" in api.get(review).text
    page = api.get(f"/studies/{study.id}").text
    assert f"{100 * ok(asked(study))['ate']:.1f} percentage" in page.split("<h3>death</h3>")[1]
    api.post(f"/studies/{study.id}/remove-analysis", data={"analysis": "death"})
    assert study.get("/analyses")["items"] == []


def test_strangers_are_named_or_left_out(api):
    study, rows = started(api, {})
    rows = rows.rename(index={rows.index[0]: "nobody"})
    assert "'nobody'" in refused(put(study, rows), 422)["detail"]
    receipt = ok(put(study, rows, skip_bad_rows=True))
    assert (receipt["samples"], receipt["left_out"]) == (599, 1)
    assert receipt["read"]["rows"]["skipped"] == {"not in the study": 1}


def test_it_outlasts_an_amendment(api):
    study, rows = started(api, ROSTER)
    ok(put(study, second_outcome(rows)))
    before = ok(asked(study))["ate"]
    ok(study.roster(rows.assign(t=1 - rows.t).to_csv(), **ROSTER, amendment="reversed"))
    assert ok(asked(study))["ate"] == pytest.approx(before)
    ok(study.roster(rows.iloc[50:].to_csv(), **ROSTER, amendment="ineligible"))
    after = ok(asked(study))
    assert after["flow"]["in_cohort"] == 550
    assert "people_removed" in codes(after)


def test_tests_that_were_aimed_elsewhere_are_pointed_out(api):
    study = study_of(api, rows := cohort(), {}, budget=5000)
    run_wave(study, rows, 100)
    ok(put(study, rows.iloc[:100]))
    assert "poorly_suited" in codes(ok(asked(study)))
    ok(put(study, rows))
    assert "poorly_suited" not in codes(ok(asked(study)))


def test_it_is_stored_once_listed_audited_and_removed(api):
    study, rows = started(api, {})
    ok(put(study, rows, dry_run=True))
    refused(asked(study), 404)
    samples = [{"sample_id": i, "y": int(r.y), "t": int(r.t)} for i, r in rows.iterrows()]
    for _ in range(2):
        ok(api.put(path(study), json={"samples": samples, "labels": {"outcome": "died"}}))
    [listed] = study.get("/analyses")["items"]
    assert (listed["name"], listed["samples"]) == ("death", 600)
    assert ok(asked(study))["labels"]["outcome"] == "died"
    assert api.delete(path(study)).status_code == 204
    refused(asked(study), 404)
    trail = api.get("/v1/audit", params={"study_id": study.id}).text
    assert (trail.count("put_analysis"), trail.count("delete_analysis")) == (1, 1)
    assert "death" not in trail


def test_a_patch_of_one_label_keeps_the_others(api):
    labels = {"treated": "drug", "outcome": "relapse"}
    study = study_of(api, rows := cohort(), {}, labels=labels)
    ok(api.patch(f"/v1/studies/{study.id}", json={"labels": {"confounder": "TP53"}}))
    ok(study.roster(rows.iloc[1:].to_csv()))
    assert study.get("/estimate")["labels"] == labels | {"confounder": "TP53"}
    changed = ok(api.patch(f"/v1/studies/{study.id}", json={"labels": {"confounder": None}}))
    assert changed["labels"] == labels


def test_one_that_the_studys_adjustment_cannot_answer_is_by_regression(api):
    rows = cohort(200).assign(days=range(1, 201))
    study = study_of(api, rows, {"adjust_column": "age"}, adjustment="doubly_robust")
    query = {"outcome_type": "survival", "time_column": "days", "horizon": 100}
    ok(api.put(f"{study.path}/analyses/timed", content=rows.to_csv(), params=query))
    assert study.get("/estimate", analysis="timed")["adjustment"] == "regression"
    asked = api.get(f"{study.path}/estimate?analysis=timed&adjustment=doubly_robust")
    assert "no doubly robust" in refused(asked)["detail"]


def test_its_results_stand_for_its_people_though_tests_failed_or_are_still_out(api):
    study = study_of(api, rows := cohort(), {"proxy_column": "reading"}, policy="nsp")
    drawn = ok(study.wave(300), 201)["samples"][:240]
    results = [int(z) if n % 3 else None for n, z in enumerate(rows.gene[drawn])]
    ok(study.send(*({"sample_id": i, "z": z} for i, z in zip(drawn, results, strict=True))))
    ok(put(study, rows, proxy_column="reading"))
    people = pd.read_csv(io.StringIO(asked(study, "analysis.csv").text)).query("status == 'tested'")
    assert (1 / people.chance_result).sum() == pytest.approx(len(rows), rel=0.03)
    further, own = ok(asked(study)), study.get("/estimate")
    assert further["interval"] == pytest.approx(own["interval"])
