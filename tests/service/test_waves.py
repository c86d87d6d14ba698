import io
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest

from service.storage import blocks, people
from tests.people import cohort, study_of
from tests.support import COUNTS, Study, codes, groups, ok, refused


def test_ordered_tests_hold_the_budget_until_reported_or_cancelled(api):
    study = Study(api, counts=COUNTS, budget=100, policy="usp")
    wave = ok(study.wave(80), 201)
    assert (wave["number"], wave["allocation"], wave["samples"]) == (
        1,
        groups(20, 20, 20, 20),
        None,
    )
    refused(study.wave(21), 409)
    ok(study.send({"y": 0, "t": 0, "z": 0, "count": 15}))
    assert study.get()["tests"] == {"spent": 15, "at_lab": 65, "left": 20}
    cancelled = ok(study.cancel(1))
    assert (cancelled["reported"], cancelled["cancelled"], cancelled["outstanding"]) == (15, 65, 0)
    assert ok(study.wave(85), 201)["allocation"] == groups(10, 25, 25, 25)
    assert [each["number"] for each in study.get("/waves")["items"]] == [1, 2]
    refused(study.cancel(3), 404)


def test_results_fill_the_oldest_wave_and_a_retraction_reopens_the_newest(api):
    study = Study(api, counts=COUNTS, policy="usp")
    ok(study.wave(8), 201)
    ok(study.wave(8), 201)
    result = {"y": 0, "t": 0, "z": 0}

    def reported():
        return [wave["reported"] for wave in study.get("/waves")["items"]]

    ok(study.send({**result, "count": 3}))
    assert reported() == [2, 1]
    ok(study.send({**result, "count": 2, "retraction": "wrong plate"}))
    assert reported() == [1, 0]


def test_a_wave_above_the_cohort_takes_everyone(api):
    study = Study(api, counts=groups(3, 1, 0, 2))
    wave = ok(study.wave(50), 201)
    assert (wave["allocation"], codes(wave)) == (groups(3, 1, 0, 2), {"budget_above_cohort"})
    assert "Nobody is left" in refused(study.wave(1), 409)["detail"]


@pytest.mark.parametrize("policy", ["owsp", "adaptive"])
def test_a_failed_test_is_replaced_from_its_group(api, policy):
    study = Study.with_roster(api, 30, policy=policy)
    drawn = ok(study.wave(20), 201)["samples"]
    ok(study.send(*({"sample_id": s, "z": None if s[:2] == "10" else "absent"} for s in drawn)))
    second = ok(study.wave(5), 201)
    assert (second["allocation"], second["replacements"]) == (groups(0, 0, 5, 0), 5)
    assert not set(second["samples"]) & set(drawn)
    assert ok(study.wave(5), 201)["replacements"] == 0


def test_racing_waves_never_overspend_or_share_a_sample(api):
    study = Study.with_roster(api, 50, budget=100)
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(study.wave, [30] * 12))
    assert sorted(answer.status_code for answer in answers) == [201] * 3 + [409] * 9
    assert len({name for answer in answers for name in answer.json().get("samples", [])}) == 90


def test_the_draw_follows_the_seed_and_not_the_row_order(api):
    rows = [f"S{n},{n % 2},{n // 2 % 2}" for n in range(200)]

    def drawn(seed, rows):
        study = Study(api, seed=seed)
        ok(study.roster("\n".join(["id,y,t", *rows])))
        return ok(study.wave(40), 201)["samples"]

    assert drawn("a", rows) == drawn("a", rows[::-1]) != drawn("b", rows)
    assert drawn(None, rows) != drawn(None, rows)


@pytest.mark.slow
def test_draws_are_uniform_within_a_group(api):
    times = Counter()
    for seed in range(100):
        times.update(ok(Study.with_roster(api, seed=seed).wave(20), 201)["samples"])
    # Each of the 40 samples is drawn with chance 1/2; χ² with 36 degrees of freedom, p = 0.001.
    assert len(times) == 40
    assert sum((n - 50) ** 2 / (25 * 10 / 9) for n in times.values()) < 68.0


def test_a_pick_lists_order_does_not_tell_the_group(api):
    study = Study(api, seed="blind", policy="usp")
    rows = [f"{y}{t}-{n},{y},{t}" for y in (0, 1) for t in (0, 1) for n in range(60 if y else 3000)]
    ok(study.roster("\n".join(["id,y,t", *rows])))
    drawn = ok(study.wave(200), 201)["samples"]
    assert 35 < sum(name[0] == "1" for name in drawn[:100]) < 65


def test_a_pick_list_can_be_fetched_again_and_keeps_ids_as_text(api):
    study = Study(api)
    ok(study.roster("id,y,t\n00123,0,0\n=1+1,0,1\n@é,1,0\n-5,1,1"))
    drawn = ok(study.wave(4), 201)["samples"]
    assert study.get("/pick-lists/1")["samples"] == drawn
    text = api.get(f"{study.path}/pick-lists/1?format=csv").content.decode("utf-8-sig")
    assert sorted(text.split()) == ["'-5,1", "'=1+1,1", "'@é,1", "00123,1", "sample_id,wave"]
    workbook = api.get(f"{study.path}/pick-lists/1?format=xlsx").content
    cells = openpyxl.load_workbook(io.BytesIO(workbook)).active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in drawn]
    filled_in = text.replace("wave", "call").encode()
    assert ok(study.upload(filled_in))["accepted"] == 4
    assert study.get("/pick-lists/1", outstanding=True)["samples"] == []


def test_a_result_for_a_cancelled_pick_is_kept_without_a_selection_warning(api):
    study = Study.with_roster(api)
    drawn = ok(study.wave(8), 201)["samples"]
    ok(study.cancel(1))
    assert ok(study.send({"sample_id": drawn[0], "z": "absent"}))["warnings"] == []
    assert study.get()["tests"] == {"spent": 1, "at_lab": 0, "left": 399}
    assert drawn[0] not in ok(study.wave(39), 201)["samples"]


def test_unavailable_samples_stay_in_the_counts_and_are_never_drawn(api):
    study = Study.with_roster(api)
    at_lab = ok(study.wave(8), 201)["samples"][0]
    gone = {at_lab, *(f"11-{n}" for n in range(10))}
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": list(gone)}))
    assert study.get("/waves/1")["cancelled"] >= 2
    assert not gone & set(ok(study.wave(100), 201)["samples"])
    assert study.get()["counts"] == groups(10, 10, 10, 10)
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": [at_lab], "unavailable": False}))
    assert ok(study.wave(100), 201)["samples"] == [at_lab]
    refused(api.post(f"{study.path}/unavailable", json={"sample_ids": ["stranger"]}))


def placed(study, **body):
    return study.api.post(f"{study.path}/waves", json=body)


def test_a_wave_takes_the_callers_own_numbers(api):
    study = Study.with_roster(api, budget=12)
    wave = ok(placed(study, allocation={"y1t0": 7, "y1t1": 2}), 201)
    assert (wave["allocation"], wave["warnings"]) == (groups(0, 0, 7, 2), [])
    assert sorted(sample[:2] for sample in wave["samples"]) == ["10"] * 7 + ["11"] * 2
    assert "Only 3 people" in refused(placed(study, allocation={"y1t0": 4}), 409)["detail"]
    assert "budget" in refused(placed(study, allocation={"y0t0": 4}), 409)["detail"]
    for body in ({}, {"allocation": {}}, {"size": 1, "allocation": {"y0t0": 1}}):
        refused(placed(study, **body))
    assert len(study.get("/waves")["items"]) == 1


def test_the_callers_numbers_are_spread_over_strata_or_given_by_stratum(api):
    strata = [{"name": name, "counts": groups(*[n] * 4)} for name, n in (("F", 300), ("M", 100))]
    study = Study(api, strata=strata)
    wave = ok(placed(study, allocation={"y1t0": 8}), 201)
    assert [each["allocation"]["y1t0"] for each in wave["strata"]] == [6, 2]
    wave = ok(placed(study, strata=[{"name": "M", "allocation": {"y0t1": 5}}]), 201)
    assert [each["allocation"]["y0t1"] for each in wave["strata"]] == [0, 5]
    refused(placed(study, strata=[{"name": "X", "allocation": {"y0t1": 5}}]))


def test_a_wave_takes_each_groups_lowest_ranks_whatever_block_they_are_in(fresh, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 8)
    rows = cohort(300)
    study = study_of(fresh, rows[:200], {})
    ok(study.roster(rows.to_csv(), amendment="A second intake"))
    ranked = rows.assign(rank=people.ranks("fixed", rows.index)).sort_values("rank")
    body = {"allocation": groups(6, 6, 6, 6)}
    for wave in range(2):
        drawn = ok(fresh.post(f"{study.path}/waves", json=body), 201)["samples"]
        assert set(drawn) == set(ranked.index[ranked.groupby(["y", "t"]).cumcount() // 6 == wave])
