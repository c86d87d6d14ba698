import numpy as np
import pytest

from core.diagnostics.outliers import far_values
from tests.people import cohort, run_wave, study_of
from tests.support import codes, ok

ROWS = cohort()
FERRITIN = {"name": "ferritin"}


def said(answer):
    return "".join(w["message"] for w in answer["warnings"] if w["code"] == "suspect_value")


@pytest.fixture
def running(api):
    """Sixty results are in, and five samples are at the lab."""
    study = study_of(api, ROWS, {}, measure=FERRITIN)
    run_wave(study, ROWS, 60, "ferritin")
    return study, ok(study.wave(5), 201)["samples"]


@pytest.mark.parametrize(
    ("wrong", "log"), [([1400], False), ([1.4], False), ([1350, 14200, 1390], False), ([14], True)]
)
def test_slipped_decimals_are_told_from_the_rest(wrong, log):
    values = np.r_[wrong, np.random.default_rng(0).normal(140, 5, 100)]
    far = far_values(np.log(values) if log else values, log)
    assert np.flatnonzero(far).tolist() == list(range(len(wrong)))


@pytest.mark.parametrize("size", [30, 1000])
def test_a_skewed_or_tied_measure_is_seldom_doubted(size):
    rng = np.random.default_rng(0)
    skewed = rng.lognormal(0, 1.5, (200, size))
    for studies in (skewed, skewed * (rng.random(skewed.shape) < 0.1), skewed.clip(1, 4).round()):
        assert np.mean([far_values(each, False).any() for each in studies]) < 0.05
    assert not far_values(np.r_[np.zeros(size), 7], False).any()


@pytest.mark.parametrize("log", [False, True])
def test_a_heavy_tail_far_from_zero_is_seldom_doubted(log):
    values = 100 + 5 * np.abs(np.random.default_rng(0).standard_t(3, (200, 400)))
    assert np.mean([far_values(np.log(each) if log else each, log).any() for each in values]) < 0.05


def test_one_value_is_judged_against_the_earlier_batches(running):
    study, ids = running
    result = {"sample_id": ids[0], "z": 61000}
    assert f"{ids[0]!r} (61000)" in said(ok(study.send(result, dry_run=True)))
    assert repr(ids[0]) in said(ok(study.upload(f"id,ferritin\n{ids[0]},61000")))
    assert not said(ok(study.send({"sample_id": ids[1], "z": 70})))


def test_the_pages_preview_names_it(api, running):
    study, ids = running
    file = {"file": ("a.csv", f"id,ferritin\n{ids[0]},61000")}
    page = api.post(f"/studies/{study.id}/results", files=file, follow_redirects=True)
    assert f"{ids[0]}&#39; (61000)" in page.text


def test_a_result_that_comes_with_the_roster_is_judged_too(api):
    rows = ROWS.assign(ferritin=ROWS.ferritin.mask(ROWS.index == "P7", 0.004))
    known = {"result_column": "ferritin", "undrawn": "accept", "dry_run": True}
    assert "'P7' (0.004)" in said(
        study_of(api, rows, known, measure=FERRITIN | {"log": True}).receipt
    )
    assert "suspect_value" not in codes(study_of(api, rows, known, measure=FERRITIN).receipt)


def test_only_a_correction_of_that_sample_confirms_it(running):
    study, ids = running
    ok(study.send({"sample_id": ids[0], "z": 61000}, {"sample_id": ids[1], "z": 70}))
    file = ok(study.upload(f"id,ferritin\n{ids[0]},61000", correction="rerun"))
    assert (file["duplicates"], file["corrected"]) == (1, 0)
    again = [
        {"sample_id": i, "z": z, "correction": "checked"}
        for i, z in ((ids[0], 61000), (ids[1], 70))
    ]
    first, second = ok(study.send(*again)), ok(study.send(*again))
    assert (first["corrected"], first["duplicates"], said(first)) == (1, 1, "")
    assert (second["corrected"], second["duplicates"]) == (0, 2)
    assert said(ok(study.send(again[0] | {"z": 610000})))
