import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import COUNTS, Study, codes, groups, ok, refused

S1 = {"sample_id": "S1", "y": 1, "t": 0}


@pytest.fixture
def study(api):
    return Study(api, counts=COUNTS, levels=["absent", "present"])


def kinds(study):
    return [entry["kind"] for entry in study.get("/results")["items"]]


def test_a_repeat_is_a_duplicate_and_another_value_a_conflict(study):
    assert ok(study.send({**S1, "z": "absent"}))["accepted"] == 1
    again = ok(study.send({**S1, "z": "absent"}))
    assert (again["accepted"], again["duplicates"], again["batch"]) == (0, 1, None)
    for other in ({"z": "present"}, {"z": None}, {"z": "absent", "t": 1}):
        problem = refused(
            study.send({**S1, "sample_id": "S2", "z": "absent"}, {**S1, **other}), 409
        )
        assert problem["errors"][0]["field"] == "results[1]"
    assert kinds(study) == ["result"]


def test_a_conflict_inside_one_batch_stores_nothing(study):
    refused(study.send({**S1, "z": "absent"}, {**S1, "z": "present"}), 409)
    assert kinds(study) == []


def test_a_correction_is_a_new_entry(study):
    ok(study.send({**S1, "z": "absent"}))
    correction = {**S1, "z": "present", "correction": "tubes swapped"}
    assert ok(study.send(correction))["corrected"] == 1
    assert ok(study.send(correction))["duplicates"] == 1
    first, second = study.get("/results")["items"]
    assert (first["z"], second["previous"], second["reason"]) == (
        "absent",
        "absent",
        "tubes swapped",
    )
    assert study.revealed()["y1t0"] == [0, 1]
    assert study.get()["tests"]["spent"] == 1


def test_a_correction_can_move_a_sample_to_another_group(study):
    ok(study.send({**S1, "z": "absent"}))
    ok(study.send({**S1, "y": 0, "z": "absent", "correction": "wrong outcome"}))
    assert study.revealed() == groups([1, 0], [0, 0], [0, 0], [0, 0])


def test_a_retraction_takes_a_result_out_and_keeps_its_record(study):
    ok(study.send({**S1, "z": "absent"}))
    retraction = {"sample_id": "S1", "retraction": "consent withdrawn"}
    assert ok(study.send({**retraction, "z": "present"}))["retracted"] == 0
    assert ok(study.send(retraction))["retracted"] == 1
    assert ok(study.send(retraction))["duplicates"] == 1
    assert (study.revealed()["y1t0"], kinds(study)) == ([0, 0], ["result", "retraction"])
    assert ok(study.send({**S1, "z": "present"}))["accepted"] == 1


def test_results_without_ids_are_retracted_by_count(study):
    unnamed = {"y": 1, "t": 0, "z": "absent"}
    ok(study.send({**unnamed, "count": 5}, {**S1, "z": "absent"}))
    refused(study.send({**unnamed, "count": 6, "retraction": "sent twice"}))
    ok(study.send({**unnamed, "count": 2, "retraction": "sent twice"}))
    assert study.revealed()["y1t0"] == [4, 0]


def test_a_failed_test_is_spent_and_may_be_run_again(study):
    assert ok(study.send({**S1, "z": None}))["no_calls"] == 1
    assert (study.get()["tests"]["spent"], study.revealed()["y1t0"]) == (1, [0, 0])
    assert ok(study.send({**S1, "z": "present"}))["accepted"] == 1
    assert ok(study.send({**S1, "z": None}))["duplicates"] == 1
    assert (kinds(study), study.revealed()["y1t0"]) == (["result", "retest"], [0, 1])


@pytest.mark.parametrize(
    ("result", "field"),
    [
        ({"y": 1, "t": 0, "z": "maybe"}, "z"),
        ({"y": 1, "t": 0, "z": ["absent"]}, "z"),
        ({"y": 1, "t": 0}, "z"),
        ({"y": 1, "z": "absent"}, "t"),
        ({"y": 2, "t": 0, "z": "absent"}, "y"),
        ({**S1, "z": "absent", "count": 2}, "count"),
        ({"y": 1, "t": 0, "z": "absent", "count": 0}, "count"),
        ({"y": 1, "t": 0, "z": "absent", "correction": "oops"}, "sample_id"),
        ({**S1, "sample_id": "a\0b", "z": "absent"}, "sample_id"),
        ({**S1, "z": "absent", "stratum": "F"}, "stratum"),
    ],
)
def test_one_bad_result_refuses_the_batch(study, result, field):
    problem = refused(study.send({"y": 0, "t": 0, "z": "absent"}, result))
    assert [error["field"] for error in problem["errors"]] == [f"results[1].{field}"]
    assert kinds(study) == []


def test_a_number_matches_a_levels_name(api):
    study = Study(api, counts=COUNTS, levels=[2, 1])
    ok(study.send({"y": 0, "t": 0, "z": 1}, {"y": 0, "t": 0, "z": 1.0}, {"y": 0, "t": 0, "z": "2"}))
    assert study.revealed()["y0t0"] == [1, 2]


def test_results_past_the_budget_are_kept_and_past_the_group_refused(api):
    study = Study(api, counts=groups(9, 9, 3, 9), budget=2)
    assert codes(ok(study.send({"y": 1, "t": 0, "z": 0, "count": 3}))) == {"over_budget"}
    assert "y1t0, which has 3 people" in refused(study.send({"y": 1, "t": 0, "z": 1}))["detail"]
    assert study.revealed()["y1t0"] == [3, 0]


def test_failed_samples_count_toward_a_groups_size(api):
    study = Study(api, counts=groups(9, 9, 1, 9))
    ok(study.send({**S1, "z": None}))
    refused(study.send({**S1, "sample_id": "S2", "z": 0}))


def test_a_dry_run_shows_what_would_be_stored(study):
    receipt = ok(study.send({**S1, "z": "present"}, dry_run=True))
    assert receipt["preview"] == [{"kind": "result", "sample_id": "S1", "z": "present", "count": 1}]
    assert kinds(study) == []


@pytest.mark.parametrize("seed", range(3))
def test_order_and_batching_change_nothing(api, seed):
    rng = random.Random(seed)
    results = [
        {"sample_id": n, "y": n % 2, "t": n // 2 % 2, "z": rng.choice([0, 0, 1, None])}
        for n in range(80)
    ]
    at_once, in_pieces = Study(api, counts=COUNTS), Study(api, counts=COUNTS)
    ok(at_once.send(*results))
    rng.shuffle(results)
    for start in range(0, 80, 7):
        ok(in_pieces.send(*results[start : start + 9]))
    assert in_pieces.get("/estimate") == at_once.get("/estimate")


def test_racing_results_never_overfill_a_group(api):
    study = Study(api, counts=groups(9, 9, 10, 9))
    with ThreadPoolExecutor(12) as pool:
        answers = pool.map(lambda _: study.send({"y": 1, "t": 0, "z": 0, "count": 3}), range(12))
    assert sorted(answer.status_code for answer in answers) == [200] * 3 + [422] * 9
    assert study.revealed()["y1t0"] == [9, 0]
