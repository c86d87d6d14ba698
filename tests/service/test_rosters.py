import gzip

import numpy as np
import pytest

from service import limits
from tests.support import Study, codes, groups, ok, people_of, refused, row_by_row_ate

ROSTER = (
    "id,y,t,name\n00123,0,0,Private\n123,0,1,Private\nc,1,0,Private\nd,1,1,Private\ne,1,1,Private\n"
)


def test_a_roster_sets_the_counts_and_keeps_only_what_it_needs(api):
    study = Study(api)
    receipt = ok(study.roster(ROSTER))
    assert (receipt["counts"], receipt["samples"]) == (groups(1, 1, 1, 2), 5)
    assert "Private" not in api.get(f"{study.path}/export").text
    assert sorted(ok(study.wave(5), 201)["samples"]) == ["00123", "123", "c", "d", "e"]


def test_a_roster_can_be_replaced_until_the_first_wave(api):
    study = Study.with_roster(api)
    assert ok(study.roster(ROSTER, dry_run=True))["counts"] == groups(1, 1, 1, 2)
    refused(study.roster("id,y,t\na,0,0\nb,1,0"))
    assert study.get()["counts"] == groups(10, 10, 10, 10)
    ok(study.roster(ROSTER))
    assert len(ok(study.wave(100), 201)["samples"]) == 5
    refused(study.roster(ROSTER), 409)


def test_other_codings_need_their_value_and_name_the_labels(api):
    study = Study(api)
    file = "patient_id,cancer,arm\na,LGG,1\nb,lgg,2\nc,OV,2\nd,GBM,1\n"
    columns = {"outcome_column": "cancer", "treatment_column": "arm"}
    assert "outcome_value" in refused(study.roster(file, **columns))["detail"]
    assert (
        "treatment_value" in refused(study.roster(file, **columns, outcome_value="LGG"))["detail"]
    )
    typo = refused(study.roster(file, **columns, outcome_value="LG", treatment_value=2))
    assert "No row has 'LG'" in typo["detail"]
    receipt = ok(study.roster(file, **columns, outcome_value=["LGG", "GBM"], treatment_value=2))
    assert receipt["counts"] == groups(0, 1, 2, 1)
    assert study.get("/estimate")["labels"] == {
        "treated": "arm = 2",
        "outcome": "cancer = LGG or GBM",
    }


def test_bad_rows_are_refused_by_row_and_column_or_left_out_on_request(api):
    study = Study(api)
    file = ROSTER + "c,1,0\nd,0,0\n" + "".join(f"x{n},,1\n" for n in range(30))
    problem = refused(study.roster(file))
    assert (len(problem["errors"]), problem["error_count"]) == (20, 32)
    assert [(e["row"], e["column"]) for e in problem["errors"][:3]] == [
        (7, "id"),
        (8, "id"),
        (9, "y"),
    ]
    assert study.get()["counts"] is None
    receipt = ok(study.roster(file, skip_bad_rows=True))
    # c's rows agree, so one stays; d's do not, so neither does.
    assert (receipt["counts"], receipt["left_out"]) == (groups(1, 1, 1, 1), 33)


def test_a_roster_as_json(api):
    study = Study(api)
    samples = [
        {"sample_id": n, "y": n % 2, "t": n // 2 % 2, "unavailable": n == 0} for n in range(6)
    ]
    assert ok(api.put(f"{study.path}/cohort", json={"samples": samples}))["counts"] == groups(
        2, 1, 2, 1
    )
    problem = refused(api.put(f"{study.path}/cohort", json={"samples": [*samples, samples[2]]}))
    assert problem["errors"][0]["field"] == "samples[6].sample_id"
    assert sorted(ok(study.wave(9), 201)["samples"]) == list("12345")


def test_known_results_are_taken_only_on_request_and_warn_of_selection(api):
    study = Study(api, levels=["absent", "present"])
    file = "id,y,t,idh1,gone\na,0,0,Present,\nb,0,1,,yes\nc,1,0,NA,no\nd,1,1,absent,\n"
    file += "e,1,1,,yes\n"
    columns = {"result_column": "idh1", "unavailable_column": "gone"}
    assert "undrawn=accept" in refused(study.roster(file, **columns))["detail"]
    assert ok(study.roster(file, **columns, undrawn="skip"))["known_results"] == 0
    assert ok(study.roster(file, **columns, undrawn="accept"))["known_results"] == 2
    assert study.standing() == {"a": "present", "d": "absent"}
    assert "selection" in codes(study.get("/estimate"))
    assert study.get()["tests"]["spent"] == 0
    assert ok(study.wave(4), 201)["samples"] == ["c"]


def test_a_result_for_an_undrawn_sample_needs_the_callers_word(api):
    study = Study.with_roster(api)
    result = {"sample_id": "10-3", "z": "present"}
    refused(study.send(result), 409)
    assert ok(study.send(result, undrawn="skip"))["skipped"][0]["sample_ids"] == ["10-3"]
    assert codes(ok(study.send(result, undrawn="accept"))) == {"selection"}
    assert study.revealed()["y1t0"] == [0, 1]
    assert "selection" in codes(study.get("/estimate"))
    ok(study.send({"sample_id": "10-3", "retraction": "not random"}))
    assert "selection" not in codes(study.get("/estimate"))


@pytest.mark.parametrize(
    ("result", "field"),
    [
        ({"sample_id": "nobody"}, "sample_id"),
        ({"y": 1, "t": 0}, "sample_id"),
        ({"sample_id": "10-3", "y": 0}, "y"),
    ],
)
def test_results_are_checked_against_the_roster(api, result, field):
    problem = refused(Study.with_roster(api).send({**result, "z": "absent"}))
    assert problem["errors"][0]["field"] == f"results[0].{field}"


def test_with_everyone_tested_covariate_adjustment_equals_a_row_by_row_calculation(api):
    people = people_of(np.random.default_rng(0).integers(1, 9, (4, 4, 2)))
    sexes, sites = ["F", "f", "M", " m"], ["Lyon", "Köln"]
    rows = [
        f"{n},{y},{t},{sexes[x // 2 * 2 + n % 2]},{sites[x % 2]}"
        for n, (x, y, t, _) in enumerate(people)
    ]
    study = Study(api, policy="adaptive")
    ok(study.roster("\n".join(["id,y,t,sex,site", *rows]), covariate_column=["sex", "site"]))
    for size in (60, 300):
        drawn = ok(study.wave(size), 201)["samples"]
        ok(study.send(*({"sample_id": name, "z": people[int(name)][3]} for name in drawn)))
    estimate = study.get("/estimate")
    assert [each["name"] for each in estimate["strata"]][:2] == [
        "sex=F, site=Köln",
        "sex=F, site=Lyon",
    ]
    assert estimate["ate"] == pytest.approx(row_by_row_ate(people), abs=1e-12)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("ROWS", 4, ROSTER),
        ("ROWS", 4, ROSTER + "x,0,0\n" * 3000),
        ("FILE_BYTES", 50, ROSTER),
        ("UNPACKED_BYTES", 1000, gzip.compress(ROSTER.encode() + b"\n" * 2000)),
    ],
    ids=["rows", "lines", "bytes", "unpacked"],
)
def test_past_a_limit_nothing_is_stored(api, monkeypatch, limit, value, content):
    study = Study(api)
    monkeypatch.setattr(limits, limit, value)
    refused(study.roster(content), 413)
    assert study.get()["counts"] is None


def test_a_covariate_with_too_many_values_is_refused(api):
    file = "id,y,t,age\n" + "".join(f"{n},0,{n % 2},{n}\n" for n in range(1001))
    assert "bands" in refused(Study(api).roster(file, covariate_column="age"))["detail"]


def test_an_unavailable_sample_leaves_the_pick_list_and_is_never_drawn_again(api):
    study = Study.with_roster(api, per_group=1)
    late, *others = ok(study.wave(4), 201)["samples"]
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": [late]}))
    assert study.get("/pick-lists/1")["samples"] == others
    ok(study.send({"sample_id": late, "z": "present"}))
    ok(study.send({"sample_id": late, "retraction": "consent withdrawn"}))
    ok(study.cancel(1))
    assert sorted(ok(study.wave(4), 201)["samples"]) == sorted(others)


@pytest.mark.parametrize("row", ["C,unknown,1", "C,.,1", "C,#VALUE!,1", "NA,case,1"])
def test_an_unknown_outcome_or_id_is_not_counted_as_a_control(api, row):
    response = Study(api).roster(f"id,y,t\nA,case,0\nB,control,1\n{row}", outcome_value="case")
    assert [error["row"] for error in refused(response)["errors"]] == [4]


def test_a_file_option_is_refused_with_json(api):
    path = f"{Study(api).path}/cohort?outcome_value=0"
    samples = [{"sample_id": t, "y": 0, "t": t} for t in (0, 1)]
    assert (
        refused(api.put(path, json={"samples": samples}))["errors"][0]["field"] == "outcome_value"
    )
