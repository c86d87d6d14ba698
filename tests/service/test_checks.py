"""A wrong model is held back, its warning names the way out, and that leads to the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from tests.simulated.misfits import FITS, MISFITS, X, binary, carriers, measure
from tests.simulated.scenarios import CHECKS, Scenario, figure_of, follow, names, yes_or_no
from tests.support import codes, ok, refused


def smokers(rng, size):
    rows = carriers(rng, size) | {"smoker": rng.random(size) < 0.4}
    return rows | {
        "t": yes_or_no(rng, expit(-1.5 + 3 * rows["z"] * rows["smoker"] + rows["x"] / 2))
    }


ONLY_IN_SMOKERS = Scenario(
    smokers,
    binary(lambda r: -0.3 * r.t + r.z * (3 * r.smoker - 0.5)),
    {"adjust_column": ["x", "smoker"]},
    {"estimand": "z_effect"},
    "z_effect",
)
CASES = {
    "hazards_misfit": MISFITS["stage drives treatment; its hazard ratio is 4, then 0.7"],
    "proxy_confounds": MISFITS["a null gene; ancestry is its proxy and a cause"],
    "marker_interaction": MISFITS["a drug given to, and working in, one marker's carriers"],
    "covariate_interaction": ONLY_IN_SMOKERS,
    "measure_shape": MISFITS["a spline of a measure that acts in waves"],
}


def after_a_wave(api, scenario, tests=1200, size=3000, **fields):
    study = {"policy": "owsp", **scenario.study, **fields}
    return replace(scenario, size=size, waves=(tests,), study=study).run(api, 0)


def said(estimate, code):
    return "".join(each["message"] for each in estimate["warnings"] if each["code"] == code)


@pytest.mark.parametrize("code", CASES)
def test_following_the_warning_gives_an_interval_that_holds_the_truth(stateless, code):
    scenario = CASES[code]
    study, rows = after_a_wave(stateless, scenario)
    first = study.get("/estimate")
    assert (first["status"], code in codes(first)) == ("provisional", True)
    assert names(first, scenario.figure)
    assert "Stop" not in first["progress"]["message"]
    last = follow(study, rows, scenario.roster, first)
    ends = figure_of(last, scenario.figure)["interval"]
    assert code not in codes(last)
    assert ends["low"] < scenario.truths[scenario.figure] < ends["high"]


@pytest.mark.parametrize("name", ["survival with a proxy", "a panel", "a measure, 200 tests"])
def test_a_model_that_fits_is_ready(stateless, name):
    found = after_a_wave(stateless, FITS[name], 400)[0].get("/estimate")
    assert (found["status"], codes(found) & CHECKS) == ("ready", set())


def test_where_only_another_figure_moves_a_remark_names_it(stateless):
    scenario = MISFITS["a marker's hazard ratio is 4, then 0.7"]
    found = after_a_wave(stateless, scenario)[0].get("/estimate")
    assert found["status"] == "ready"
    assert "z_effect of marker 'c' by -" in said(found, "hazards_misfit")


def test_a_large_cohort_is_checked_on_a_part_of_it(stateless, monkeypatch):
    """The move is that of the model which the warning names, fitted to everyone."""
    monkeypatch.setattr("core.checks.comparison.THINNED", 1500)
    study, _ = after_a_wave(stateless, CASES["hazards_misfit"], size=8000)
    first = study.get("/estimate")
    moved = float(said(first, "hazards_misfit").split("ate by ")[1].split(",")[0])
    ok(study.patch(hazards="by_period"))
    assert moved == pytest.approx(study.get("/estimate")["ate"] - first["ate"], rel=0.3)


def test_a_skewed_measure_is_sent_to_its_logarithm(stateless):
    scenario = MISFITS["a skewed measure that acts by its logarithm, as a line"]
    study, _ = after_a_wave(stateless, scenario)
    assert "Set measure.log" in said(study.get("/estimate"), "measure_shape")
    ok(study.patch(measure={"log": True}))
    assert "measure_shape" not in codes(study.get("/estimate"))


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("the like with some zeros, so that it has no logarithm", {}),
        ("a skewed measure that acts by its logarithm, as a line", measure(0, 5)),
    ],
)
def test_one_that_has_no_logarithm_is_sent_to_a_spline(stateless, name, fields):
    study, _ = after_a_wave(stateless, MISFITS[name], **fields)
    assert "Set measure.spline" in said(study.get("/estimate"), "measure_shape")


def test_censoring_by_a_proxy_is_doubted_with_weights_too(stateless):
    scenario = MISFITS["the same, with weights for censoring"]
    study, _ = after_a_wave(stateless, scenario, 200)
    assert "Censoring depends on the proxies" in said(study.get("/estimate"), "proxy_confounds")


def test_a_proxy_that_came_after_treatment_is_cleared_by_saying_so(api):
    def outcome(rng, r):
        y = binary(lambda r: 0.8 * r.z - r.t)(rng, r)["y"]
        return {"y": y, "later": r.z + 2 * y + rng.normal(size=len(r))}

    study, _ = after_a_wave(api, Scenario(carriers, outcome, X | {"proxy_column": "later"}), 300)
    first = study.get("/estimate")
    assert "post_treatment_proxies" in said(first, "proxy_confounds")
    assert "'x' is not a proxy" in refused(study.patch(post_treatment_proxies=["x"]))["detail"]
    assert 'name="proxy.0"' in api.get(f"/studies/{study.id}").text
    api.post(f"/studies/{study.id}/settings", data={"proxy.0": "later"})
    last = study.get("/estimate")
    assert (first["status"], last["status"], last["ate"]) == ("provisional", "ready", first["ate"])
    assert study.get("/protocol")["amendments"][0]["after"] == {"post_treatment_proxies": ["later"]}


def test_the_new_settings_reach_the_pages_and_the_export(api):
    scenario = FITS["survival with a measure and a proxy, z_effect"]
    study, _ = after_a_wave(api, scenario, 300, 1000)
    assert "hazards" not in study.get("/export")["study"]
    typed = {"hazards": "by_period", "measure.spline": "true", "measure.spline_df": "4"}
    api.post(f"/studies/{study.id}/settings", data=typed)
    assert (study.get()["hazards"], study.get()["measure"]["spline_df"]) == ("by_period", 4)
    assert "spline with 4 degrees of freedom" in api.get(f"/studies/{study.id}").text
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)["id"]
    assert ok(api.get(f"/v1/studies/{copy}/estimate"))["ate"] == study.get("/estimate")["ate"]
    assert np.isfinite(study.get("/plan", predict=True)["best_epsilon"])
