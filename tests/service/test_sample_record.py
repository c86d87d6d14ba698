"""What the service stores of a study's testing, against the same history played in memory."""

import io

import numpy as np
import pandas as pd
import pytest

from core.sampling.record import State
from tests.histories import play, script
from tests.people import cohort, run_wave, study_of
from tests.simulated.lab import Lab
from tests.support import codes, ok

ROSTER = {"adjust_column": ["age", "site"]}


class RemoteLab:
    """The methods of `tests.simulated.lab.Lab`, over HTTP. `state` follows by the same events."""

    _note, cancel_here, mark_here = Lab._note, Lab.cancel, Lab.mark

    def __init__(self, study, rows):
        self.study, self.rows, self.rank = study, rows, np.arange(len(rows))
        self.state, self.waves, self.events = State(len(rows)), [], []

    def order(self, size, policy):
        ok(self.study.patch(policy=policy))
        self.waves.append(self.rows.index.get_indexer(ok(self.study.wave(size), 201)["samples"]))
        assert self.state.free[self.waves[-1]].all()
        self.state.draw(len(self.waves), self.waves[-1])

    def report(self, who):
        self._send("answered", who, lambda i: {"z": int(self.rows.gene[i])})

    def fail(self, who):
        self._send("answered", who, lambda i: {"z": None})

    def retract(self, who):
        self._send("retracted", who, lambda i: {"retraction": "wrong tube"})

    def cancel(self, wave):
        ok(self.study.cancel(wave))
        self.cancel_here(wave)

    def mark(self, who, unavailable=True):
        if ids := self.rows.index[who].tolist():
            body = {"sample_ids": ids, "unavailable": unavailable}
            ok(self.study.api.post(f"{self.study.path}/unavailable", json=body))
            self.mark_here(who, unavailable)

    def _send(self, kind, who, fields):
        if ids := self.rows.index[who].tolist():
            ok(self.study.send(*({"sample_id": i, **fields(i)} for i in ids)))
            self._note(kind, who)


def analysis_file(api, study_id):
    text = api.get(f"/v1/studies/{study_id}/analysis.csv").text
    return pd.read_csv(io.StringIO(text), index_col="sample_id").sort_index()


def stood_for(study):
    people = analysis_file(study.api, study.id)
    return (1 / people.chance_result[people.status == "tested"]).sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_random_history_is_stored_and_exported_whole(api, seed):
    rows, rng = cohort(900), np.random.default_rng(seed)
    study = study_of(api, rows, ROSTER, budget=10_000)
    lab = RemoteLab(study, rows)
    for step in script(seed):
        play(lab, *step, (rows.site == "west").to_numpy(), rng)
    people = analysis_file(api, study.id)
    assert (people.status[rows.index] == "at lab").tolist() == lab.state.at_lab.tolist()
    assert stood_for(study) == pytest.approx(900, rel=0.15)
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)["id"]
    pd.testing.assert_frame_equal(analysis_file(api, copy), people)
    found = ok(api.get(f"/v1/studies/{copy}/estimate"))
    assert found["ate"] == pytest.approx(study.get("/estimate")["ate"], abs=1e-9)


def test_cancelling_a_wave_that_never_returned_changes_no_figure(api):
    rows = cohort(2000)
    study = study_of(api, rows, ROSTER)
    ok(study.wave(1000), 201)
    run_wave(study, rows, 200)
    before = study.get("/estimate")
    ok(study.cancel(1))
    assert study.get("/estimate")["standard_error"] == pytest.approx(before["standard_error"])
    assert stood_for(study) == pytest.approx(2000)


def test_swapping_which_samples_are_unavailable_gives_a_new_plan(api):
    rows = cohort(600)
    study = study_of(api, rows, ROSTER, policy="adaptive", budget=200)
    run_wave(study, rows, 80)
    free = analysis_file(api, study.id).query("status == 'untested' and y == 1 and t == 0")
    by_age, plans = free.sort_values("age").index.tolist(), []
    for ids in (by_age[:15], by_age[-15:]):
        ok(api.post(f"{study.path}/unavailable", json={"sample_ids": ids}))
        plans.append(study.get("/plan"))
        ok(api.post(f"{study.path}/unavailable", json={"sample_ids": ids, "unavailable": False}))
    assert plans[0] != plans[1]


def test_results_from_the_clinic_do_not_stop_a_study_by_person(api):
    rows = cohort(1500)
    known = rows.assign(known=rows.gene.where(np.arange(1500) % 2 == 0).astype("Int64"))
    roster = {**ROSTER, "result_column": "known", "undrawn": "accept"}
    study = study_of(api, known, roster, policy="adaptive", epsilon=0.2)
    progress = study.get("/estimate")["progress"]
    assert (progress["advice"], "no wave drew" in progress["message"]) == ("go_on", True)
    run_wave(study, rows, progress["next_wave"])
    assert study.get("/estimate")["progress"]["advice"] == "accuracy_reached"


def test_a_mistyped_measure_keeps_the_estimate_provisional_until_it_is_corrected(api):
    rows = cohort(900)
    study = study_of(api, rows, ROSTER, measure={"name": "ferritin", "spline": True})
    first, *_ = run_wave(study, rows, 300, "ferritin")
    ok(study.send({"sample_id": first, "z": 23500, "correction": "rerun"}))
    found = study.get("/estimate")
    assert (found["status"], "suspect_value" in codes(found)) == ("provisional", True)
    ok(study.send({"sample_id": first, "z": rows.ferritin[first], "correction": "a slip"}))
    assert "suspect_value" not in codes(study.get("/estimate"))


def test_smoothed_is_honoured_by_person(api):
    rows = cohort(900)
    study = study_of(api, rows, ROSTER)
    run_wave(study, rows, 120)
    default, smoothed = study.get("/estimate"), study.get("/estimate", estimator="smoothed")
    moved = abs(smoothed["ate"] - default["ate"])
    assert smoothed["estimator"] == "smoothed"
    assert 0 < moved <= default["diagnostics"]["variance"]["untested"] ** 0.5 / 2
