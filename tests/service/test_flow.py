import pytest

from migrations.reconstruction import wave_policies
from tests.support import COUNTS, Study, codes, ok


def roster(more_rows):
    rows = [f"{y}{t}-{n},{y},{t}" for y in "01" for t in "01" for n in range(100)]
    return "\n".join(["id,y,t", *rows, *more_rows])


def estimated(study, failures=0):
    ids = ok(study.wave(120), 201)["samples"]
    ok(
        study.send(
            *({"sample_id": i, "z": n % 2 if n >= failures else None} for n, i in enumerate(ids))
        )
    )
    return study.get("/estimate")


def test_everyone_is_accounted_for_in_the_estimate_the_report_and_the_export(api):
    study = Study(api)
    ok(study.roster(roster(["x,,1", "y,1,", "00-1,0,0"]), skip_bad_rows=True))
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": ["00-1", "11-1"]}))
    found = estimated(study, failures=3)
    assert found["status"] == "ready"
    assert found["flow"] == {
        **{"in_file": 403, "left_out": 3, "repeated": 1, "censored": 0, "in_cohort": 400},
        **{"unavailable": 2, "ordered": 120, "failed": 3, "tested": 117, "withdrawn": 0},
    }
    assert "On the roster 403 Repeated rows −1" in api.get(f"/studies/{study.id}").text
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    assert ok(api.get(f"/v1/studies/{copy['id']}/estimate"))["flow"] == found["flow"]


@pytest.mark.parametrize(
    ("rows", "status"),
    [
        ([f"lost-{n},,1" for n in range(1080)], "provisional"),
        ([f"lost-{n},,{n % 2}" for n in range(45)], "provisional"),
        ([f"lost-{n},,{n % 2}" for n in range(44)], "ready"),
        ([f"00-{n},0,0" for n in range(100)], "ready"),
        ([f"00-{n},1,0" for n in range(30)], "provisional"),
    ],
)
def test_losing_a_tenth_of_the_people_makes_the_estimate_provisional(api, rows, status):
    study = Study(api)
    ok(study.roster(roster(rows), skip_bad_rows=True))
    found = estimated(study)
    assert found["status"] == study.get("/history")["items"][-1]["status"] == status
    assert ("rows_left_out" in codes(found)) == (status == "provisional")


@pytest.mark.parametrize(
    ("unavailable", "expected"),
    [
        ((0, 0, 0, 70), {"uneven_availability"}),
        ((20, 22, 25, 20), set()),
        ((60, 60, 60, 60), {"many_unavailable"}),
    ],
)
def test_unavailable_samples_are_flagged_when_uneven_or_most(api, unavailable, expected):
    study = Study(api)
    ok(study.roster(roster([])))
    ids = [f"{h // 2}{h % 2}-{n}" for h, many in enumerate(unavailable) for n in range(many)]
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": ids}))
    found = estimated(study)
    assert (codes(found), found["status"]) == (expected, "provisional" if expected else "ready")


def test_what_was_never_kept_is_null(api):
    flow = Study(api, counts=COUNTS).get("/estimate")["flow"]
    assert (flow["in_file"], flow["left_out"], flow["in_cohort"]) == (None, None, 8660)


def test_someone_left_out_who_withdraws_is_in_the_file_once(api):
    study = Study(api)
    ok(study.roster(roster(["x,,1"]), skip_bad_rows=True))
    ok(api.post(f"{study.path}/withdrawals", json={"sample_ids": ["x", "00-1"], "reason": "Asked"}))
    flow = study.get("/estimate")["flow"]
    assert (flow["in_file"], flow["withdrawn"], flow["in_cohort"]) == (401, 1, 399)


def test_the_audit_counts_one_in_the_singular_and_can_still_be_read_back(api):
    study = Study.with_roster(api, per_group=3)
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": ["00-1"]}))
    ok(study.send({"sample_id": ok(study.wave(1), 201)["samples"][0], "z": "present"}))
    lines = [(each["action"], each["detail"]) for each in study.get("/export")["audit"]]
    details = ["1 sample unavailable", "wave 1, 1 test, owsp", "batch 1, 1 entry"]
    assert [detail for _, detail in lines[-3:]] == details
    assert wave_policies(lines) == {1: ("owsp", False)}
