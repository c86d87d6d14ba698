"""Studies with covariates and proxies, from the roster to the estimate."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from service.access import keys
from tests.people import by_regression, cohort, everyone_tested, predictions, run_wave, study_of
from tests.support import Study, codes, ok, refused, row_by_row_ate

ROWS = cohort()
ROSTER = {"adjust_column": ["age", "site"], "proxy_column": "reading"}
MODEL = "y ~ t * C(gene) + age + site"


def test_with_everyone_tested_every_effect_is_statsmodels(api):
    found = everyone_tested(api, ROWS, ROSTER)
    untreated, treated = predictions(ROWS, MODEL)
    chance = smf.logit("t ~ C(gene) + age + site", ROWS).fit(disp=0).predict()
    residuals = ROWS.t * (ROWS.y - treated) / chance - (1 - ROWS.t) * (ROWS.y - untreated) / (
        1 - chance
    )
    expected = {
        "risk_treated": treated.mean(),
        "risk_ratio": treated.mean() / untreated.mean(),
        "att": (treated - untreated)[ROWS.t == 1].mean(),
        "regression": (treated - untreated).mean(),
        "doubly_robust": (treated - untreated + residuals).mean(),
        "covariates": by_regression(ROWS, "y ~ t + age + site"),
    }
    effects = {
        **found["effects"],
        **found["models"],
        "covariates": found["adjusted_for_covariates"],
    }
    assert {name: effects[name]["estimate"] for name in expected} == pytest.approx(
        expected, abs=1e-6
    )
    assert (found["ate"], found["diagnostics"]["variance"]["untested"]) == (
        effects["regression"]["estimate"],
        0,
    )
    overlap = found["models"]["overlap"]
    assert (overlap["lowest"], overlap["highest"]) == pytest.approx(
        (chance.min(), chance.max()), abs=1e-5
    )
    arms = ROWS.groupby("t").age
    difference = arms.mean().diff().iloc[-1] / np.sqrt(arms.var(ddof=0).mean())
    assert found["models"]["balance"][0]["before"] == pytest.approx(difference)
    assert abs(found["models"]["balance"][0]["after"]) < 0.05


def test_with_proxies_alone_it_is_the_papers_formula_in_each_stratum(api):
    found = everyone_tested(api, ROWS, {"proxy_column": "reading", "covariate_column": "site"})
    people = list(ROWS[["site", "y", "t", "gene"]].itertuples(index=False))
    assert found["ate"] == pytest.approx(row_by_row_ate(people), abs=1e-6)
    west = row_by_row_ate([person for person in people if person.site == "west"])
    assert found["strata"][2]["ate"] == pytest.approx(west, abs=1e-6)
    from_counts = everyone_tested(api, ROWS, {"covariate_column": "site"})
    assert found["standard_error"] == pytest.approx(from_counts["standard_error"], rel=1e-3)


def test_splines_categories_and_missing_values_enter_as_a_statistician_would_put_them(api):
    rows = ROWS.assign(
        band=ROWS.age.clip(40, 70) // 10, dose=ROWS.reading.mask(np.arange(600) % 9 == 0, -99)
    )
    options = {"spline_column": "age", "category_column": "band", "missing_value": "-99"}
    found = everyone_tested(api, rows, {"adjust_column": ["age", "band", "dose"], **options})
    knots = np.quantile(rows.age, [1 / 3, 2 / 3]).tolist()
    spline = f"cr(age, knots={knots}, constraints='center')"
    formula = f"y ~ t * C(gene) + {spline} + C(band) + dose + I(dose == -99)"
    assert found["ate"] == pytest.approx(by_regression(rows, formula), abs=1e-4)


def test_the_answer_says_how_each_column_was_read(api):
    rows = ROWS.assign(one=1, twice=2 * ROWS.age, site=ROWS.site.mask(np.arange(600) < 7))
    receipt = study_of(api, rows, {"adjust_column": ["age", "site", "one", "twice"]}).receipt
    read = {column["name"]: column for column in receipt["columns"]}
    assert [(c["kind"], c["model_columns"]) for c in read.values()] == [
        *(("number", 1), ("category", 3), ("number", 0), ("number", 0))
    ]
    assert (read["site"]["missing"], read["site"]["categories"]) == (
        7,
        rows.site.value_counts().to_dict(),
    )
    assert (read["age"]["lowest"], read["age"]["highest"]) == (rows.age.min(), rows.age.max())
    assert codes(receipt) == {"missing_values", "redundant_columns"}


def test_idle_columns_and_a_rare_category_do_no_harm(api):
    rows = ROWS.assign(one=1, twice=2 * ROWS.age, site=ROWS.site.mask(ROWS.index == "P5", "east"))
    found = everyone_tested(api, rows, {"adjust_column": ["age", "site", "one", "twice", "age"]})
    assert found["ate"] == pytest.approx(by_regression(ROWS.drop("P5"), MODEL), abs=0.0005)
    assert not codes(found)


def numbers_read(api, *cells, **options):
    lines = [f"P{n};{n % 2};{n // 2 % 2};{cell}" for n, cell in enumerate(cells)]
    return Study(api).roster("\n".join(["id;y;t;x", *lines]), adjust_column="x", **options)


@pytest.mark.parametrize(
    ("cells", "lowest", "highest"),
    [
        (("1,5", "2", "-0,25", "1,250"), -0.25, 2),
        (("1.234,5", "2.000", "17", "NA"), 17, 2000),
        (("1,234.5", "2,000", "1e-2", "."), 0.01, 2000),
        (("1.250", "2.500", "3.125", ""), 1.25, 3.125),
        (("1 234,5", "−3", "7", "8"), -3, 1234.5),
    ],
)
def test_numbers_are_read_in_the_columns_own_style(api, cells, lowest, highest):
    [column] = ok(numbers_read(api, *cells))["columns"]
    assert (column["lowest"], column["highest"]) == (lowest, highest)


@pytest.mark.parametrize(
    ("cells", "row", "says"),
    [
        (("61", "47", "see notes", "58"), 4, "is not a number"),
        (("61", "inf", "50", "58"), 3, "is not a number"),
        (("61", "1_000", "50", "58"), 3, "is not a number"),
        (("950", "1,200", "800", "700"), 3, "thousands separator"),
        (("1.250", "2.500", "3,5", "1.125"), 2, "thousands separator"),
    ],
)
def test_a_stray_word_or_an_unclear_number_is_refused_with_its_row(api, cells, row, says):
    error = refused(numbers_read(api, *cells))["errors"][0]
    assert (error["row"], error["column"], says in error["message"]) == (row, "x", True)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"adjust_column": "height"}, "adjust_column"),
        ({"adjust_column": "y"}, "adjust_column"),
        ({"adjust_column": "age", "proxy_column": "age"}, "proxy_column"),
        ({"spline_column": "age"}, "spline_column"),
        ({"adjust_column": "age", "category_column": "age"}, "adjust_column"),
    ],
)
def test_columns_that_cannot_be_meant_are_refused(api, options, field):
    study = Study(api)
    assert refused(study.roster(ROWS.to_csv(), **options))["errors"][0]["field"] == field
    assert not study.get()["has_roster"]


def test_a_roster_as_json_in_any_order_draws_as_the_file_does(api):
    from_file, from_json = (
        study_of(api, ROWS, ROSTER, policy="adaptive"),
        Study(api, levels=3, seed="fixed", policy="adaptive"),
    )
    samples = [
        {"sample_id": name, "y": row.pop("y"), "t": row.pop("t"), "covariates": row}
        for name, row in ROWS[::-1].to_dict("index").items()
    ]
    ok(api.put(f"{from_json.path}/cohort", json={"samples": samples}, params=ROSTER))
    for _ in range(2):
        assert run_wave(from_file, ROWS, 60) == run_wave(from_json, ROWS, 60)
    assert [column["name"] for column in from_json.get("/export")["columns"]] == [
        "age",
        "site",
        "reading",
    ]
    samples[3]["covariates"]["age"] = "old"
    problem = refused(
        api.put(f"{Study(api).path}/cohort", json={"samples": samples}, params=ROSTER)
    )
    assert problem["errors"][0]["field"] == "samples[3].covariates.age"


def test_fixed_policies_draw_as_they_do_without_covariates(api):
    with_columns, without = (study_of(api, ROWS, roster) for roster in (ROSTER, {}))
    for _ in range(2):
        assert run_wave(with_columns, ROWS, 50) == run_wave(without, ROWS, 50)
    assert with_columns.get("/estimate")["adjustment"] == "regression"


def eventful(api, rows=ROWS):
    """Tests fail, lag, are cancelled, corrected and retracted, and some are never drawn."""
    study = study_of(api, rows, ROSTER, policy="adaptive", epsilon=0.085)
    first = run_wave(study, rows, 80)
    second = ok(study.wave(40), 201)["samples"]
    ok(study.send({"sample_id": second[0], "z": None}, {"sample_id": second[1], "z": 1}))
    ok(study.cancel(2))
    ok(study.send({"sample_id": second[1], "z": int(rows.gene[second[1]]), "correction": "swap"}))
    ok(study.send({"sample_id": first[0], "retraction": "mislabelled"}))
    others = [name for name in rows.index if name not in {*first, *second}]
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": others[:3]}))
    ok(study.send({"sample_id": others[3], "z": int(rows.gene[others[3]])}, undrawn="accept"))
    ok(study.patch(policy="usp"))
    run_wave(study, rows, 30)
    ok(study.patch(policy="adaptive"))
    return study


def test_an_eventful_study_ends_at_the_full_data_estimate(api):
    study, truth = eventful(api), by_regression(ROWS, MODEL)
    midway = study.get("/estimate")
    assert midway["interval"]["low"] < truth < midway["interval"]["high"]
    assert midway["models"]["tests_saved"] > 0
    assert study.get("/history")["items"][-1]["ate"] == pytest.approx(midway["ate"], abs=1e-12)
    drawn = run_wave(study, ROWS, 600)
    assert len(set(drawn)) == len(drawn)
    known = study.standing()
    rest = [{"sample_id": n, "z": int(z)} for n, z in ROWS.gene.items() if known.get(n) is None]
    ok(study.send(*rest, undrawn="accept"))
    assert study.get("/estimate")["ate"] == pytest.approx(truth, abs=1e-6)


def test_export_and_import_keep_the_estimate_and_the_next_wave(api):
    # Ids that differ only in letter case share their place in the draw's order.
    rows = ROWS.rename(index={f"P{n}": f"p{n + 1}" for n in range(0, 600, 2)})
    study, copy = eventful(api, rows), Study(api)
    export = study.get("/export")
    ids = [name for run in export["roster"] for name in run["sample_ids"]]
    assert export["columns"][0]["values"] == rows.age[ids].tolist()
    copy.path = f"/v1/studies/{ok(api.post('/v1/studies/import', json=export), 201)['id']}"
    assert copy.get("/estimate") == study.get("/estimate")
    assert run_wave(copy, rows, 50) == run_wave(study, rows, 50)
    export["columns"][0]["values"].pop()
    assert "damaged" in refused(api.post("/v1/studies/import", json=export))["detail"]


def test_a_stored_estimate_gives_way_to_any_change(api):
    study = study_of(api, ROWS, ROSTER)
    before = study.get("/estimate")
    ok(study.roster(ROWS.to_csv(), adjust_column="age"))
    assert study.get("/estimate")["adjusted_for_covariates"] != before["adjusted_for_covariates"]
    ids = run_wave(study, ROWS, 100)
    first = study.get("/estimate")
    assert study.get("/estimate") == first
    assert (
        study.get("/estimate", adjustment="doubly_robust")["ate"]
        == first["models"]["doubly_robust"]["estimate"]
    )
    ok(study.send({"sample_id": ids[0], "z": (int(ROWS.gene[ids[0]]) + 1) % 3, "correction": "x"}))
    assert study.get("/estimate")["ate"] != first["ate"]
    ok(study.patch(budget=100))
    assert study.get("/estimate")["progress"]["left"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "aim", [{"epsilon": 0.09}, {"target": {"ratio": 1.33}}, {"target": {"full_cohort": 1.1}}]
)
def test_following_the_advice_reaches_each_kind_of_target(api, aim):
    study = study_of(api, ROWS, ROSTER, policy="adaptive", budget=40, **aim)
    run_wave(study, ROWS, min(study.get("/plan", predict=True)["pilot"], 40))
    for _ in range(6):
        progress = study.get("/estimate")["progress"]
        assert study.get("/plan", predict=True)["budget_needed"] == progress["budget_needed"]
        if progress["advice"] == "accuracy_reached":
            break
        ok(study.patch(budget=max(40, progress["spent"] + progress["more_needed"])))
        run_wave(study, ROWS, progress["more_needed"])
    assert (progress["advice"], progress["spent"] < 400) == ("accuracy_reached", True)


def curved(size=4000):
    rng, rows = np.random.default_rng(1), cohort(size)
    bend = ((rows.age - 60) / 10) ** 2
    t = rng.random(size) < 0.15 + 0.7 * (rows.age > 62)
    return rows.assign(t=t * 1, y=(rng.random(size) < 0.1 + 0.8 * t * (bend > 1)) * 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "roster", "code"),
    [
        (curved(), {"adjust_column": "age"}, "adjustments_disagree"),
        (ROWS.assign(x=ROWS.y * (ROWS.age > 62)), {"adjust_column": "x"}, "separation"),
        (ROWS[:70], {"adjust_column": ["age", "site"]}, "few_events"),
        (
            ROWS.assign(t=ROWS.t * (np.arange(600) % 16 == 0)),
            {"adjust_column": "age"},
            "few_people_carry",
        ),
        (
            ROWS.assign(t=(ROWS.age + ROWS.reading > 61) * 1),
            {"adjust_column": "age"},
            "poor_overlap",
        ),
        (cohort(4000), {"proxy_column": "age"}, "proxy_confounds"),
    ],
)
def test_a_reviewers_doubts_are_raised(stateless, rows, roster, code):
    assert code in codes(everyone_tested(stateless, rows, roster))


@pytest.mark.slow
def test_the_report_describes_what_was_done(api):
    page = " ".join(api.get(f"/studies/{eventful(api).id}").text.split())
    for part in (
        "Waves 1 and 2 drew people with unequal probabilities",
        "Wave 3 followed balanced allocation",
        "the proxy reading.",
        "adjusting for age and site (categorical)",
        "site = west",
    ):
        assert part in page


def test_covariates_are_kept_from_the_lab_and_go_with_the_study(fresh, database):
    study = study_of(fresh, ROWS, ROSTER, policy="adaptive")
    run_wave(study, ROWS, 50)
    study.get("/estimate")
    admin, lab = (
        {"Authorization": f"Bearer {keys.create(database, r, r)}"} for r in ("admin", "lab")
    )
    for part in ("", "/estimate", "/export", "/plan", "/history"):
        refused(fresh.get(study.path + part, headers=lab), 403)
    assert ok(fresh.get(f"{study.path}/pick-lists/1", headers=lab)).keys() == {
        *("number", "created_at", "size", "outstanding", "samples")
    }

    def kept():
        tables = "people", "blocks", "samples", "findings"
        with database.read() as tx:
            return [tx.exec_driver_sql(f"SELECT count(*) FROM {name}").scalar() for name in tables]

    assert all(kept())
    assert fresh.delete(study.path, headers=admin).status_code == 204
    assert kept() == [0, 0, 0, 0]


def test_a_level_in_one_arm_only_is_treated_as_it_is_from_counts(api):
    rows = ROWS[(ROWS.t == 1) | (ROWS.gene < 2)]
    by_person, from_counts = (everyone_tested(api, rows, r) for r in ({"proxy_column": "age"}, {}))
    assert by_person["ate"] == pytest.approx(from_counts["ate"], abs=1e-6)
    assert "empty_stratum" in codes(by_person)
