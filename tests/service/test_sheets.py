"""The ledger and the analysis file, read as a statistician would."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.people import cohort, run_wave, study_of
from tests.support import COUNTS, Study, groups, ok, refused

ROWS = cohort(1500)


def sheet(study, name):
    return pd.read_csv(io.StringIO(study.api.get(f"{study.path}/{name}.csv").text))


def weighted_estimate(people, formula):
    tested = people[people.status == "tested"]
    weights = tested.weight / tested.chance_result
    model = smf.glm(formula, tested, family=sm.families.Binomial(), var_weights=weights).fit()
    effects = model.predict(tested.assign(t=1)) - model.predict(tested.assign(t=0))
    return np.average(effects, weights=weights)


@pytest.mark.parametrize("fields", [{}, {"outcome_prevalence": 0.05}])
def test_statsmodels_gets_the_estimate_from_the_analysis_file(api, fields):
    study = study_of(api, ROWS, {}, **fields)
    run_wave(study, ROWS, 300)
    failed, _ = ok(study.wave(2), 201)["samples"]
    ok(study.send({"sample_id": failed, "z": None}))
    people = sheet(study, "analysis")
    assert people.status.value_counts().to_dict() == {
        "untested": 1198,
        "tested": 300,
        "failed": 1,
        "at lab": 1,
    }
    assert people.chance_drawn.sum() == pytest.approx(302)
    assert weighted_estimate(people, "y ~ t * C(z)") == pytest.approx(study.get("/estimate")["ate"])


def test_a_study_of_people_has_its_covariates_and_each_ones_own_chance(api):
    study = study_of(api, ROWS, {"adjust_column": ["age", "site"]}, policy="adaptive")
    for _ in range(3):
        run_wave(study, ROWS, 250)
    people, found = sheet(study, "analysis").set_index("sample_id"), study.get("/estimate")
    assert people.loc[ROWS.index, ["y", "t", "age", "site"]].equals(ROWS[["y", "t", "age", "site"]])
    assert people.chance_drawn.sum() == pytest.approx(750, rel=0.06)
    assert people.chance_drawn.nunique() > 100
    by_weights = weighted_estimate(people, "y ~ t * C(z) + age + site")
    assert by_weights == pytest.approx(found["ate"], abs=1.5 * found["standard_error"])


def test_a_study_of_counts_has_a_row_for_each_person_too(api):
    study = Study(api, counts=COUNTS)
    cells = [(y, t, z) for y in (0, 1) for t in (0, 1) for z in (0, 1)]
    ok(study.send(*({"y": y, "t": t, "z": z, "count": 3 + y * z + 5 * t * z} for y, t, z in cells)))
    people = sheet(study, "analysis")
    assert len(people) == sum(COUNTS.values())
    assert weighted_estimate(people, "y ~ t * C(z)") == pytest.approx(study.get("/estimate")["ate"])
    unlimited = Study(api, probabilities=groups(0.4, 0.1, 0.2, 0.3))
    refused(api.get(f"{unlimited.path}/analysis.csv"), 409)


def test_no_text_in_a_download_is_a_formula(api):
    study = Study(api, levels=["=1+1", "b"])
    ok(study.roster("id,y,t\n@A,0,0\nB,1,1"))
    for z, more in (("b", {}), ("=1+1", {"correction": "+cmd"})):
        ok(study.send({"sample_id": "@A", "z": z, **more}, undrawn="accept"))
    last = sheet(study, "ledger").iloc[-1]
    assert list(last[["kind", "sample_id", "z", "previous", "reason"]]) == [
        "correction",
        "'@A",
        "'=1+1",
        "b",
        "'+cmd",
    ]
    assert set(sheet(study, "analysis").sample_id) == {"'@A", "B"}
