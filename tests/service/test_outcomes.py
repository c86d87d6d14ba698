"""Time to an event, a continuous outcome, and samples that are not the population."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.duration.hazard_regression import PHReg

from tests.people import cohort, everyone_tested, predictions, run_wave, study_of
from tests.support import Study, codes, groups, ok, people_of, refused, row_by_row_ate

_RNG, _BASE = np.random.default_rng(5), cohort(900)
_EVENT = np.where(_BASE.y, _RNG.integers(1, 366, 900), 2000)
_END = np.ceil(_RNG.exponential(600 * np.exp((_BASE.age - 60) * (0.5 - _BASE.t) / 15)))
ROWS = _BASE.assign(
    dose=(30 - 6 * _BASE.gene + 2 * _BASE.t + _BASE.age / 5 + _RNG.gamma(2, 4, 900)).round(1),
    days=np.minimum(_EVENT, _END),
    died=(_EVENT <= _END) * 1,
    w=_RNG.integers(1, 5, 900),
)
TIME = {"outcome_column": "died", "time_column": "days", "horizon": 365}
DOSE = {"outcome_column": "dose", "outcome_type": "continuous"}
AGE = {"adjust_column": "age"}


def weighted_effect(rows, formula, weights):
    model = smf.glm(formula, rows, family=sm.families.Binomial(), var_weights=weights).fit()
    return np.average(
        model.predict(rows.assign(t=1)) - model.predict(rows.assign(t=0)), weights=weights
    )


def test_a_continuous_outcome_gives_statsmodels_difference_of_means(api):
    found = everyone_tested(api, ROWS, DOSE | AGE)
    untreated, treated = predictions(ROWS, "dose ~ t * C(gene) + age", smf.ols, method="qr")
    effects = found["effects"]
    assert found["ate"] == pytest.approx((treated - untreated).mean(), abs=1e-6)
    assert effects["att"]["estimate"] == pytest.approx((treated - untreated)[ROWS.t == 1].mean())
    assert effects["mean_treated"]["estimate"] == pytest.approx(treated.mean())
    assert found["unadjusted"] == pytest.approx(ROWS.groupby("t").dose.mean().diff().iloc[-1])
    assert {effects[name] for name in ("risk_treated", "risk_ratio", "odds_ratio", "e_value")} == {
        None
    }
    assert codes(found) == {"not_a_risk"}


def test_the_outcomes_unit_changes_no_draw_and_scales_every_figure(api):
    found = []
    for scale in (1, 1000):
        study = study_of(api, ROWS.assign(dose=ROWS.dose * scale), DOSE | AGE, policy="adaptive")
        drawn = [run_wave(study, ROWS, 60) for _ in range(2)]
        estimate = study.get("/estimate")
        found.append((drawn, [estimate["ate"] / scale, estimate["interval"]["low"] / scale]))
    assert found[1] == (found[0][0], pytest.approx(found[0][1]))


def test_a_continuous_outcome_has_its_own_groups_and_targets(api):
    study = study_of(api, ROWS, DOSE)
    above = ROWS.dose > ROWS.dose.median()
    assert study.receipt["counts"]["y1t1"] == (above & (ROWS.t == 1)).sum()
    assert (study.get()["target"], study.get()["labels"]["outcome"]) == (
        {"full_cohort": 1.1},
        "dose",
    )
    refused(study.patch(target={"ratio": 1.5}))
    assert ok(study.patch(epsilon=2.5))["target"] is None
    assert study_of(api, ROWS, DOSE, epsilon=2.5).get()["target"] is None
    assert refused(Study(api, epsilon=2.5).roster(ROWS.to_csv()))["errors"][0]["field"] == "epsilon"


def test_without_covariates_the_risks_are_kaplan_and_meiers(api):
    found = everyone_tested(api, ROWS.assign(gene=0), TIME)
    for name, arm in (("risk_untreated", ROWS[ROWS.t == 0]), ("risk_treated", ROWS[ROWS.t == 1])):
        curve = sm.SurvfuncRight(arm.days, arm.died)
        last = np.searchsorted(curve.surv_times, 365, "right") - 1
        risk = found["effects"][name]
        assert risk["estimate"] == pytest.approx(1 - curve.surv_prob[last], abs=1e-5)
        assert risk["standard_error"] == pytest.approx(curve.surv_prob_se[last], rel=0.03)
    censored = ((ROWS.died == 0) & (ROWS.days < 365)).sum()
    flow = found["flow"]
    assert (flow["in_file"], flow["censored"], flow["in_cohort"]) == (900, censored, 900 - censored)
    assert "competing_events" in codes(found)


def test_censoring_is_weighted_by_a_cox_model_in_each_arm(api):
    rows = ROWS.assign(y=ROWS.died * (ROWS.days <= 365), lost=(ROWS.died == 0) & (ROWS.days < 365))
    for _, arm in rows.groupby("t"):
        risk = np.exp(PHReg(arm.days, arm[["age"]], arm.lost).fit().params[0] * arm.age)
        steps = {
            day: n / risk[arm.days >= day].sum()
            for day, n in arm.days[arm.lost].value_counts().items()
        }
        hazard = [sum(step for day, step in steps.items() if day < own) for own in arm.days]
        rows.loc[arm.index, "weight"] = np.exp(risk * hazard)
    known = rows[~rows.lost]
    expected = weighted_effect(known, "y ~ t * C(gene) + age", known.weight)
    assert everyone_tested(api, ROWS, TIME | AGE)["ate"] == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize("columns", [{}, AGE])
@pytest.mark.parametrize(
    "options", [{"time_column": "days", "horizon": 365}, {"weight_column": "w"}]
)
def test_with_nobody_censored_or_equal_weights_it_is_the_plain_study(api, options, columns):
    rows, found = ROWS.assign(days=np.where(ROWS.y, 365, 400), w=7.5), []
    for roster in (columns, columns | options):
        study = study_of(api, rows, roster, policy="adaptive")
        drawn = [run_wave(study, rows, 60) for _ in range(2)]
        found.append((drawn, study.get("/estimate")["interval"]))
    assert found[0] == found[1]


def test_a_weight_counts_as_so_many_people(api):
    found = everyone_tested(api, ROWS, {"weight_column": "w"} | AGE)
    copies = ROWS.loc[ROWS.index.repeat(ROWS.w)]
    untreated, treated = predictions(copies, "y ~ t * C(gene) + age")
    assert found["ate"] == pytest.approx((treated - untreated).mean(), abs=1e-6)
    assert found["unadjusted"] == pytest.approx(copies.groupby("t").y.mean().diff().iloc[-1])


@pytest.mark.parametrize(
    ("column", "value", "says"),
    [
        ("days", -3, "negative"),
        ("days", "", "missing"),
        ("days", "2021-03-04", "not a date"),
        ("w", 0, "above 0"),
    ],
)
def test_an_impossible_time_or_weight_is_refused_with_its_row(api, column, value, says):
    rows = ROWS.astype({column: object})
    rows.loc["P7", column] = value
    [error] = refused(Study(api).roster(rows.to_csv(), **TIME, weight_column="w"))["errors"]
    assert (error["row"], error["column"], says in error["message"]) == (9, column, True)


def test_a_horizon_that_few_reach_is_met_with_a_usable_one(api):
    study, rows = Study(api), ROWS.assign(days=ROWS.days.clip(upper=1500))
    detail = refused(study.roster(rows.to_csv(), **TIME | {"horizon": 1600}))["detail"]
    usable = float(detail.split("A horizon of ")[1].split()[0])
    assert "few_followed" not in codes(
        ok(study.roster(rows.to_csv(), **TIME | {"horizon": usable}))
    )
    assert "few_followed" in codes(
        ok(study.roster(rows.to_csv(), **TIME | {"horizon": usable + 1}))
    )
    assert "dates" in refused(study.roster(ROWS.assign(days=44000).to_csv(), **TIME))["detail"]
    heavy = ROWS.assign(w=ROWS.w.mask(ROWS.index == "P1", 500))
    assert "extreme_weights" in codes(ok(study.roster(heavy.to_csv(), weight_column="w")))


POPULATION = np.array([[5000, 600], [2400, 1500], [60, 40], [100, 300]])
SAMPLE = POPULATION // [[20], [20], [1], [1]]


def case_control(table, **fields):
    counts, revealed = groups(*table.sum(axis=1).tolist()), groups(*table.tolist())
    return {"counts": counts, "revealed": revealed, "outcome_prevalence": 0.05, **fields}


def test_a_case_control_table_with_its_prevalence_gives_the_populations_effect(stateless):
    found = ok(stateless.post("/v1/estimates", json=case_control(SAMPLE)))
    assert found["ate"] == pytest.approx(row_by_row_ate(people_of(POPULATION[None])), abs=1e-12)
    assert found["unadjusted"] == pytest.approx(400 / 4300 - 100 / 5700)
    rng, cells = np.random.default_rng(0), SAMPLE.reshape(2, 4)
    drawn = [
        share * rng.multinomial(n.sum(), n / n.sum(), 20_000) / n.sum()
        for share, n in zip((0.95, 0.05), cells, strict=True)
    ]
    p = np.concatenate(drawn, axis=1).reshape(-1, 4, 2)
    ates = (p.sum(1) * (p[:, 3] / (p[:, 1] + p[:, 3]) - p[:, 2] / (p[:, 0] + p[:, 2]))).sum(1)
    assert found["standard_error"] == pytest.approx(ates.std(), rel=0.04)
    reach = (found["interval"]["high"] - found["interval"]["low"]) / 2
    assert reach == pytest.approx(1.96 * ates.std(), rel=0.06)
    q = groups(*(SAMPLE / SAMPLE.sum(axis=1, keepdims=True)).tolist())
    body = case_control(SAMPLE, revealed=None, q=q, budget=200, policy="nsp")
    plan = ok(stateless.post("/v1/plans", json=body))
    assert plan["best_epsilon"] == pytest.approx(1.96 * ates.std(), rel=0.07)
    assert plan["policies"]["nsp"]["shares"] == pytest.approx(groups(0.56, 0.39, 0.01, 0.04))


def test_a_case_control_roster_agrees_with_its_table(api):
    by_person, from_counts = (
        everyone_tested(api, ROWS, roster | {"covariate_column": "site"}, outcome_prevalence=0.05)
        for roster in ({"proxy_column": "reading"}, {})
    )
    for name in ("ate", "standard_error", "unadjusted"):
        assert by_person[name] == pytest.approx(from_counts[name], rel=1e-3)
    assert by_person["strata"][0]["ate"] == pytest.approx(from_counts["strata"][0]["ate"], rel=1e-3)


@pytest.mark.parametrize(
    ("roster", "fields", "says"),
    [
        (TIME | AGE, {}, "a ridge-penalised Cox model within each arm"),
        (DOSE | {"proxy_column": "reading"}, {}, "The mean of “dose” is"),
        pytest.param({"weight_column": "w"}, {}, "weighted by w", marks=pytest.mark.slow),
        (AGE, {"outcome_prevalence": 0.05}, "assumed risk of 5%"),
        pytest.param(
            {}, {"outcome_prevalence": 0.05}, "assumed risk of 5%", marks=pytest.mark.slow
        ),
    ],
)
def test_each_kind_goes_through_waves_history_report_and_export(api, roster, fields, says):
    study = study_of(api, ROWS, roster, policy="adaptive", target={"full_cohort": 1.02}, **fields)
    assert study.get("/plan", predict=True)["budget_needed"] > 0
    for _ in range(2):
        run_wave(study, ROWS, 60)
    found = study.get("/estimate")
    assert (found["progress"]["advice"], found["progress"]["more_needed"] > 0) == ("go_on", True)
    assert study.get("/history")["items"][-1]["interval"] == pytest.approx(found["interval"])
    assert says in " ".join(api.get(f"/studies/{study.id}").text.split())
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    assert ok(api.get(f"/v1/studies/{copy['id']}/estimate")) == found
