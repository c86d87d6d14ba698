"""The learned adjustment, and the check that sends a study to it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import norm

from core.learning import scores
from tests.people import cohort, everyone_tested, run_wave, study_of
from tests.service.test_sample_record import analysis_file
from tests.simulated.scenarios import reported
from tests.support import Study, codes, ok, refused

X = {"adjust_column": ["a", "b"]}
QUANTITY = X | {"outcome_type": "continuous", "outcome_column": "amount"}
NAMES = list(scores.NAMES)


def curved(size=1000):
    """Treatment and outcome both rise with |a|, and the true effect on the amount is 0."""
    rng = np.random.default_rng(30)
    a, b = rng.normal(size=(2, size)).round(3)
    gene, bend = rng.binomial(1, 0.3, size), 2 * np.abs(a) - 1.6
    t = rng.binomial(1, expit(0.7 * bend + 0.5 * gene))
    amount = bend + 0.5 * gene + t * b + rng.normal(0, 0.5, size)
    rows = {"a": a, "b": b, "gene": gene, "t": t, "amount": amount, "y": 1 * (amount > 0.5)}
    rows["bend"] = bend
    return pd.DataFrame(rows).rename(index="P{}".format).rename_axis("id")


ROWS = curved()


@pytest.fixture
def lessons(monkeypatch):
    """The size of each cohort that is learned from."""
    learn, sizes = scores.learn, []
    monkeypatch.setattr(scores, "learn", lambda people: sizes.append(len(people)) or learn(people))
    return sizes


def test_a_curve_is_doubted_before_any_test_and_one_click_cures_it(stateless, lessons):
    study = study_of(stateless, ROWS, QUANTITY, levels=2, policy="adaptive")
    early = study.receipt, study.get("/plan"), study.get("/estimate")
    assert all("covariate_shape" in codes(each) for each in early)
    run_wave(study, ROWS, 200)
    first = study.get("/estimate")
    assert (first["status"], first["interval"]["low"] > 0) == ("provisional", True)
    assert 'name="adjustment" value="learned"' in stateless.get(f"/studies/{study.id}").text
    stateless.post(f"/studies/{study.id}/settings", data={"adjustment": "learned"})
    run_wave(study, ROWS, 100)
    found, page = study.get("/estimate"), stateless.get(f"/studies/{study.id}").text
    assert (found["status"], found["interval"]["low"] < 0 < found["interval"]["high"]) == (
        "ready",
        True,
    )
    plain = study.get("/estimate", adjustment="regression")["ate"]
    assert found["models"]["regression"]["estimate"] == pytest.approx(plain, abs=0.02)
    assert all(words in page for words in ("in 5 folds", "by regression", "doubly robust"))
    assert lessons == [1000, 1000]  # for the check, and for the scores


@pytest.mark.parametrize("options", [X, QUANTITY], ids=["binary", "continuous"])
def test_with_everyone_tested_it_is_aipw_on_the_stored_scores(stateless, options):
    known = options | {"result_column": "gene", "undrawn": "accept"}
    study = study_of(stateless, ROWS, known, levels=2, adjustment="learned")
    rows = ROWS.join(analysis_file(stateless, study.id)[NAMES])
    y, family = (rows.y, sm.families.Binomial()) if options == X else (rows.amount, None)
    shared = np.c_[np.ones(len(rows)), rows[["gene", "a", "b", *NAMES]]]

    def columns(t):
        return np.c_[shared, (np.c_[shared[:, :2], rows[NAMES[:2]]].T * np.asarray(t)).T]

    fit = sm.GLM(y, columns(rows.t), family).fit()
    e = sm.GLM(rows.t, shared, sm.families.Binomial()).fit().mu.clip(0.025, 0.975)
    weighted = (y - fit.mu) * (rows.t / e - (1 - rows.t) / (1 - e))
    terms, found = (
        fit.predict(columns(1)) - fit.predict(columns(0)) + weighted,
        study.get("/estimate"),
    )
    assert found["ate"] == pytest.approx(terms.mean(), abs=1e-4)
    assert found["standard_error"] == pytest.approx(terms.std() / len(rows) ** 0.5, rel=0.06)
    assert rows.score_propensity.corr(rows.a.abs()) > 0.5


def test_nobodys_own_outcome_enters_their_score(stateless):
    """Where the outcome is noise, a score that had seen it would go with it."""
    rows = ROWS[:300].assign(amount=np.random.default_rng(1).normal(size=300))
    study = study_of(stateless, rows, QUANTITY, levels=2, adjustment="learned")
    rows = rows.join(analysis_file(stateless, study.id)[NAMES])
    assert rows.amount.corr(rows.score_treated.where(rows.t == 1, rows.score_untreated)) < 0.1


def test_scores_are_learned_once_a_version_and_go_where_their_people_go(api, lessons):
    study = study_of(api, ROWS[:400], X, levels=2, adjustment="learned")
    ok(api.put(f"{study.path}/analyses/a", content=ROWS[:300].to_csv(), params=QUANTITY))
    drawn = run_wave(study, ROWS, 150)
    before = study.get("/export")
    assert (before["format_version"], lessons) == (2, [400, 300])
    ok(api.post(f"{study.path}/withdrawals", json={"sample_ids": drawn[:1], "reason": "Asked"}))
    export, answers = (
        study.get("/export"),
        [study.get("/estimate", **q) for q in ({}, {"analysis": "a"})],
    )
    kept, had = (each["scores"]["score_treated"] for each in (export, before))
    assert (len(kept), set(kept) <= set(had)) == (399, True)
    study.path = f"/v1/studies/{ok(api.post('/v1/studies/import', json=export), 201)['id']}"
    assert [study.get("/estimate", **q) for q in ({}, {"analysis": "a"})] == answers
    ok(study.roster(ROWS[:500].to_csv(), amendment="More people", **X))
    study.get("/estimate")
    assert lessons == [400, 300, 499]
    export["scores"]["score_treated"].pop()
    assert "scores" in refused(api.post("/v1/studies/import", json=export))["detail"]


def test_where_lines_are_true_nothing_is_learned_and_a_tiny_cohort_loses_nothing(
    stateless, lessons
):
    roster = {"adjust_column": ["age", "site"]}
    assert "covariate_shape" not in codes(everyone_tested(stateless, cohort(), roster))
    assert lessons == []
    found = everyone_tested(stateless, ROWS[:22], X, levels=2, adjustment="learned")
    assert found["ate"] == pytest.approx(found["models"]["doubly_robust"]["estimate"], abs=1e-6)


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({"measure": {"name": "z"}, "estimand": "interaction"}, {"weight_column": "w"}),
        (
            {"confounders": [{"name": "z", "levels": ["0", "1"]}], "confounder_model": "additive"},
            {"covariate_column": "w"},
        ),
    ],
    ids=["a measure, weighted", "a panel, in strata"],
)
def test_it_serves_every_kind_of_test(stateless, fields, options):
    rows = ROWS.assign(z=ROWS.gene, w=1 + np.arange(1000) % 2)
    study = Study(stateless, adjustment="learned", policy="adaptive", seed="fixed", **fields)
    ok(study.roster(rows.to_csv(), **QUANTITY | options))
    study.tested = ["z"]
    reported(study, rows, ok(study.wave(300), 201)["samples"])
    ends = study.get("/estimate")["interval"]
    assert -0.25 < ends["low"] < 0 < ends["high"] < 0.25


def test_a_time_to_an_event_is_refused_but_may_stand_beside_it(stateless):
    timed = X | {"outcome_type": "survival", "time_column": "days", "horizon": 1}
    rows = ROWS.assign(days=ROWS.b.abs())
    study = study_of(stateless, rows, timed, levels=2)
    assert "learned" in refused(study.patch(adjustment="learned"))["detail"]
    further = stateless.put(f"{study.path}/analyses/a", content=rows.to_csv(), params=QUANTITY)
    assert "ask the API" in str(ok(further)["warnings"])
    study = study_of(stateless, rows[:200], X, levels=2, adjustment="learned")
    ok(stateless.put(f"{study.path}/analyses/a", content=rows[:200].to_csv(), params=timed))
    assert study.get("/estimate", analysis="a")["adjustment"] == "regression"


def test_the_shape_is_the_populations_where_the_sample_has_weights(stateless):
    """Equal numbers from each band and group leave no shape in the sample itself."""
    rows = curved(60_000).assign(cell=lambda r: 4 * pd.qcut(r.a, 8, labels=False) + 2 * r.y + r.t)
    rows["w"] = rows.groupby("cell").a.transform("size")
    truth = norm.sf(0.5, rows.bend + rows.gene / 2 + rows.b, 0.5) - norm.sf(
        0.5, rows.bend + rows.gene / 2, 0.5
    )
    rows = rows.groupby("cell").head(60)
    found = everyone_tested(
        stateless, rows, X | {"weight_column": "w"}, levels=2, adjustment="learned"
    )
    assert found["ate"] == pytest.approx(truth.mean(), abs=2 * found["standard_error"])


def test_a_slope_that_differs_by_stratum_is_doubted(stateless):
    rng, site = np.random.default_rng(2), np.arange(1000) % 2
    bend = ROWS.a * (2 * site - 1)
    rows = ROWS.assign(site=site, t=rng.binomial(1, expit(bend)), y=rng.binomial(1, expit(bend)))
    assert "covariate_shape" in codes(
        study_of(stateless, rows, X | {"covariate_column": "site"}).receipt
    )
