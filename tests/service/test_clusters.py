import csv
import io

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.stats import t as student
from scipy.stats import ttest_rel

from core.learning.scores import FOLDS, folds
from tests.people import everyone_tested, run_wave, study_of
from tests.simulated.clustered import Clustered
from tests.support import Study, codes, ok, refused

ROWS = Clustered(30, 20, treated_whole=0.5, continuous=True).rows(np.random.default_rng(1))
ROWS = ROWS.rename(index=str).assign(practice=lambda rows: "GP " + rows.cluster.astype(str).values)
APART = {"outcome_type": "continuous", "adjust_column": "age"}
CLUSTERED = {**APART, "cluster_column": "practice"}
TESTED = {**CLUSTERED, "result_column": "z", "undrawn": "accept"}


def by_sandwich(formula):
    """statsmodels' cluster-robust error of the treatment's term, times G / (G − 1) alone."""
    options = {"groups": ROWS.cluster, "use_correction": False}
    fit = smf.ols(formula, ROWS).fit(cov_type="cluster", cov_kwds=options)
    return fit.params["t"], fit.bse["t"] * (30 / 29) ** 0.5


def test_errors_are_the_sandwich_and_intervals_allow_for_few_clusters(api):
    found = everyone_tested(api, ROWS, CLUSTERED, "z", levels=2)
    own, (value, error) = found["adjusted_for_covariates"], by_sandwich("y ~ t + age")
    assert (own["estimate"], own["standard_error"]) == pytest.approx((value, error), rel=1e-4)
    assert 1 < (own["interval"]["high"] - value) / (error * student.ppf(0.975, 29)) < 1.1
    value, error = by_sandwich("y ~ t")
    assert (
        1 < (found["unadjusted_interval"]["high"] - value) / (error * student.ppf(0.975, 29)) < 1.1
    )
    apart = everyone_tested(api, ROWS, APART, "z", levels=2)
    assert found["ate"] == pytest.approx(apart["ate"])
    assert found["standard_error"] > 1.5 * apart["standard_error"]


def test_clusters_treated_within_pairs_get_the_paired_interval(api):
    rows = ROWS.assign(pair=ROWS.cluster % 15)
    rows = rows.groupby("cluster").head(20).assign(z=lambda own: np.arange(len(own)) % 2)
    query = {"outcome_type": "continuous", "cluster_column": "practice", "covariate_column": "pair"}
    found = everyone_tested(api, rows, query, "z", levels=2)
    means = rows.groupby(["t", "pair"]).y.mean()
    paired = ttest_rel(means[1], means[0]).confidence_interval()
    width = found["interval"]["high"] - found["interval"]["low"]
    assert width == pytest.approx(paired.high - paired.low, rel=0.05)


def test_a_plan_knows_what_the_clusters_cost(api):
    plans = (
        study_of(api, ROWS, each, levels=2).get("/plan", predict=True)
        for each in (CLUSTERED, APART)
    )
    with_clusters, without = (each["best_epsilon"] for each in plans)
    found = everyone_tested(api, ROWS, CLUSTERED, "z", levels=2)
    assert with_clusters > 1.5 * without
    assert with_clusters == pytest.approx(found["interval"]["high"] - found["ate"], rel=0.35)


def test_clusters_reach_further_analyses_the_files_and_the_report(api):
    study = study_of(api, ROWS, CLUSTERED, levels=2)
    run_wave(study, ROWS, 200, "z")
    ok(api.put(f"{study.path}/analyses/same", content=ROWS.to_csv(), params=APART))
    found = study.get("/estimate")
    assert study.get("/estimate", analysis="same")["interval"] == pytest.approx(found["interval"])
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    assert copy["outcome"]["cluster_column"] == "practice"
    again = ok(api.get(f"/v1/studies/{copy['id']}/estimate"))
    assert again["interval"] == pytest.approx(found["interval"])
    sheet = csv.DictReader(io.StringIO(api.get(f"{study.path}/analysis.csv").text))
    assert len({(row["cluster"], ROWS.cluster[row["sample_id"]]) for row in sheet}) == 30
    assert "robust to clustering by practice" in api.get(f"/studies/{study.id}").text


def test_an_amendment_says_what_becomes_of_the_clusters(api):
    study = study_of(api, ROWS, TESTED, levels=2)
    merged = ROWS.replace({"practice": {"GP 0": "gp  1"}}).to_csv()
    receipt = ok(study.roster(merged, **TESTED, amendment="one practice"))
    assert receipt["changes"]["columns"] == {"cluster": 20}
    assert "roles_changed" in codes(ok(study.roster(merged, **APART, amendment="forgotten")))


def test_a_comparison_of_a_few_clusters_is_provisional(api):
    rows = ROWS.assign(practice=np.where(ROWS.t, ROWS.cluster % 2, ROWS.cluster))
    assert "few_clusters" in codes(everyone_tested(api, rows, CLUSTERED, "z", levels=2))


@pytest.mark.parametrize(
    ("practice", "said"),
    [("one", "one value only"), (["", *ROWS.practice[1:]], "row 2, column practice")],
)
def test_unusable_clusters_are_refused(api, practice, said):
    answer = Study(api).roster(ROWS.assign(practice=practice).to_csv(), **CLUSTERED)
    assert said in refused(answer)["detail"]


def test_a_cluster_is_learned_from_or_predicted_whole():
    people = Clustered(spread=0.8).cohort(np.random.default_rng(0)).people
    fold = folds(people)
    assert len(set(zip(people.cluster, fold, strict=True))) == 30
    assert np.bincount(fold).min() > len(people) / FOLDS / 2
