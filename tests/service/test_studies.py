import pytest

from tests.support import COUNTS, Study, codes, groups, ok, refused


def test_a_study_from_creation_to_deletion(api):
    study = Study(api, counts=COUNTS, name="Gliome à bas grade")
    assert study.created["plan"]["allocation"] == groups(192, 125, 8, 75)
    assert study.get()["name"] == "Gliome à bas grade"
    assert study.get("/estimate")["status"] == "waiting"
    changed = ok(study.patch(name="New", budget=500, epsilon=0.1))
    assert (changed["name"], changed["tests"]["left"], changed["epsilon"]) == ("New", 500, 0.1)
    assert study.get() == changed
    ok(study.wave(10), 201)
    assert api.delete(study.path).status_code == 204
    refused(api.get(study.path), 404)


def test_lists_are_paged_newest_first_and_hide_the_archived(fresh):
    made = [Study(fresh) for _ in range(4)]
    ok(made[1].patch(archived=True))
    first = ok(fresh.get("/v1/studies?limit=2"))
    second = ok(fresh.get("/v1/studies", params={"limit": 2, "cursor": first["next_cursor"]}))
    assert [each["id"] for each in first["items"] + second["items"]] == [
        made[n].id for n in (3, 2, 0)
    ]
    assert second["next_cursor"] is None
    assert [each["id"] for each in ok(fresh.get("/v1/studies?archived=true"))["items"]] == [
        made[1].id
    ]


def test_a_refused_study_is_not_stored(fresh):
    refused(
        fresh.post("/v1/studies", json={"name": "x", "budget": 5, "counts": groups(5, 0, 5, 0)})
    )
    assert ok(fresh.get("/v1/studies"))["items"] == []


def test_an_archived_study_takes_nothing_until_restored(api):
    study = Study(api, counts=COUNTS)
    ok(study.patch(archived=True))
    refused(study.wave(10), 409)
    refused(study.send({"y": 0, "t": 0, "z": 0}), 409)
    ok(study.patch(archived=False))
    ok(study.wave(10), 201)


def test_the_budget_cannot_fall_below_what_is_committed(api):
    study = Study(api, counts=COUNTS)
    ok(study.wave(100), 201)
    refused(study.patch(budget=99), 409)
    assert ok(study.patch(budget=100))["tests"] == {"spent": 0, "at_lab": 100, "left": 0}


def test_the_cohort_may_come_later(api):
    study = Study(api)
    assert (study.created["plan"], codes(study.created)) == (None, {"no_cohort"})
    for response in (
        study.wave(5),
        study.send({"y": 0, "t": 0, "z": 0}),
        api.get(f"{study.path}/estimate"),
    ):
        assert "no cohort" in refused(response, 409)["detail"]
    assert ok(api.put(f"{study.path}/cohort", json={"counts": COUNTS}))["counts"] == COUNTS
    assert sum(study.get("/plan")["allocation"].values()) == 400
    ok(study.wave(5), 201)
    refused(api.put(f"{study.path}/cohort", json={"counts": groups(9, 9, 9, 9)}), 409)


def test_the_plan_covers_what_is_left(api):
    study = Study(api, counts=COUNTS, policy="usp")
    ok(study.wave(40), 201)
    ok(study.send({"y": 0, "t": 0, "z": 0, "count": 100}))
    assert study.get("/plan")["allocation"] == groups(0, 90, 90, 90)


@pytest.mark.parametrize("estimator", ["plugin", "smoothed"])
def test_a_studys_estimate_and_history_equal_the_stateless_estimate(api, estimator):
    study = Study(api, counts=COUNTS)
    expected = []
    for batch in (1, 2, 3):
        ok(
            study.send(
                *(
                    {"y": y, "t": t, "z": z, "count": 1 + batch * (y + t + z)}
                    for y in (0, 1)
                    for t in (0, 1)
                    for z in (0, 1)
                )
            )
        )
        body = {"counts": COUNTS, "revealed": study.revealed(), "estimator": estimator}
        expected.append(ok(api.post("/v1/estimates", json=body)))
    found = study.get("/estimate", estimator=estimator)
    assert (found.pop("progress")["spent"], found.pop("analysis")) == (96, None)
    assert (found.pop("coefficients"), found.pop("validation")) == ([], None)
    assert found == expected[-1]
    first = study.get("/history", limit=2, estimator=estimator)
    points = (
        first["items"]
        + study.get("/history", cursor=first["next_cursor"], estimator=estimator)["items"]
    )
    assert [(p["ate"], p["interval"]) for p in points] == [
        (e["ate"], e["interval"]) for e in expected
    ]
    assert [point["results"] for point in points] == [20, 52, 96]


def test_strata_and_several_confounders_in_a_stored_study(api):
    study = Study(
        api,
        strata=[
            {"name": "F", "counts": groups(*[300] * 4)},
            {"name": "M", "counts": groups(*[100] * 4)},
        ],
        confounders=[{"name": "a", "levels": ["no", "yes"]}, {"name": "b", "levels": 3}],
    )
    wave = ok(study.wave(80), 201)
    assert [each["allocation"]["y1t1"] for each in wave["strata"]] == [15, 5]
    place = {"stratum": "M", "y": 1, "t": 0}
    receipt = ok(study.send({**place, "z": {"b": 1, "a": "yes"}}, {**place, "z": {"a": "yes"}}))
    assert (receipt["accepted"], receipt["no_calls"]) == (1, 1)
    assert study.get("/estimate")["strata"][1]["revealed"]["y1t0"] == [0, 0, 0, 0, 1, 0]
    assert study.get("/results")["items"][0]["z"] == {"a": "yes", "b": "1"}
    for wrong, field in (
        ({"stratum": "X"}, "stratum"),
        ({"z": "yes"}, "z"),
        ({"z": {"c": 1}}, "z"),
    ):
        problem = refused(study.send({**place, "z": None, **wrong}))
        assert problem["errors"][0]["field"] == f"results[0].{field}"
