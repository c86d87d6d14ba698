"""Slow work holds up no quick work, and is not done twice."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from core.inference import full_data
from core.inference.analysis import Analysis
from tests.people import cohort, run_wave, study_of
from tests.support import Study


@pytest.fixture
def fits(monkeypatch):
    """Each estimate by person is counted, and waits for `go`."""
    estimate, made = Analysis.estimate, type("Fits", (list,), {"go": threading.Event()})()

    def counted(self, *arguments):
        made.append(self)
        assert made.go.wait(20)
        return estimate(self, *arguments)

    monkeypatch.setattr(Analysis, "estimate", counted)
    return made


def with_results(api):
    study = study_of(api, rows := cohort(300), {"adjust_column": "age"})
    run_wave(study, rows, 100)
    return study


def test_views_of_a_large_report_share_one_fit_and_hold_up_no_small_study(
    stateless, fits, monkeypatch
):
    monkeypatch.setattr("service.studies.findings.LARGE", 1000)
    large, small = with_results(stateless), Study.with_roster(stateless)
    with ThreadPoolExecutor(6) as pool:
        views = [pool.submit(stateless.get, f"/studies/{large.id}?done={n}") for n in range(6)]
        while not fits:
            stateless.get("/").raise_for_status()
        for path in (f"/studies/{small.id}", f"{small.path}/plan", "/"):
            stateless.get(path).raise_for_status()
        assert not any(each.done() for each in views)
        fits.go.set()
    assert ({each.result().status_code for each in views}, len(fits)) == ({200}, 1)


def test_a_figure_fits_only_what_it_shows(stateless, fits):
    fits.go.set()
    study = with_results(stateless)
    stateless.put(f"{study.path}/analyses/a", content=cohort(300).to_csv()).raise_for_status()
    for name, made in (("flow", 0), ("history", 1), ("overlap", 1)):
        stateless.get(f"/studies/{study.id}/figures/{name}.svg").raise_for_status()
        assert len(fits) == made


def test_forgetting_figures_changes_no_answer(stateless, monkeypatch):
    study = with_results(stateless)
    first = study.get("/estimate")
    monkeypatch.setattr(full_data, "KEPT_FIGURES", 1)
    monkeypatch.setattr(full_data, "KEPT_BYTES", 0)
    monkeypatch.setattr("service.storage.findings.recall", lambda *_: None)
    assert study.get("/estimate") == first
