"""Random histories with amendments and withdrawals, and amendments that race other writers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.histories import AMENDMENTS, STEPS, play, script
from tests.people import by_regression, cohort, run_wave, study_of
from tests.service.test_sample_record import RemoteLab, analysis_file, stood_for
from tests.support import ok

ROSTERS = [{}, {"covariate_column": "site"}, {"adjust_column": ["age", "site"]}]


class AmendingLab(RemoteLab):
    """`rows` has everyone who ever joins. The withdrawn stay in the files that it sends."""

    def __init__(self, api, rows, roster):
        self.listed, self.roster = np.arange(len(rows)) % 4 > 0, roster
        self.withdrawn = np.zeros(len(rows), dtype=bool)
        super().__init__(study_of(api, rows[self.listed], roster, budget=10_000), rows)

    @property
    def present(self):
        return self.listed & ~self.withdrawn

    def order(self, size, policy):
        if size := min(size, int((self.state.free & self.present).sum())):
            super().order(size, policy)
            assert self.present[self.waves[-1]].all()

    def mark(self, who, unavailable=True):
        super().mark(who & self.present, unavailable)

    def _send(self, kind, who, fields):
        super()._send(kind, who & self.present, fields)

    def amend(self, **columns):
        self.rows = self.rows.assign(**columns)
        ok(self.study.roster(self.rows[self.listed].to_csv(), **self.roster, amendment="because"))

    def recolumn(self, choice):
        self.roster = ROSTERS[choice % len(ROSTERS)]
        self.amend()

    def relist(self, listed):
        self.listed = listed
        self.amend()
        self._note("cancelled", self.state.at_lab & ~listed)

    def withdraw(self, who):
        body = {"sample_ids": self.rows.index[who & self.present].tolist(), "reason": "consent"}
        assert self.study.api.post(f"{self.study.path}/withdrawals", json=body).is_success
        self.withdrawn |= who & self.present

    def transfer(self):
        """Carry on in an imported copy, which must mean the same."""
        study, api = self.study, self.study.api
        people, before = analysis_file(api, study.id), study.get("/estimate")
        export = api.get(f"{study.path}/export")
        assert not [i for i in self.rows.index[self.withdrawn] if f'"{i}"' in export.text]
        study.id = ok(api.post("/v1/studies/import", json=ok(export)), 201)["id"]
        study.path = f"/v1/studies/{study.id}"
        pd.testing.assert_frame_equal(analysis_file(api, study.id), people)
        after = study.get("/estimate")
        assert after["ate"] == pytest.approx(before["ate"], abs=1e-9)
        assert (after["status"], after["flow"]) == (before["status"], before["flow"])


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]
)
def test_a_random_history_with_amendments_is_stored_and_exported_whole(api, seed):
    lab, rng = AmendingLab(api, cohort(1200), ROSTERS[seed % 3]), np.random.default_rng(seed)
    for step in script(seed, 18, STEPS + AMENDMENTS):
        play(lab, *step, (lab.rows.site == "west").to_numpy(), rng)
    rows, people = lab.rows[lab.present], analysis_file(api, lab.study.id)
    assert sorted(rows.index) == people.index.tolist()
    people = people.loc[rows.index]
    assert (people.y.tolist(), people.t.tolist()) == (rows.y.tolist(), rows.t.tolist())
    assert (people.status == "at lab").tolist() == lab.state.at_lab[lab.present].tolist()
    answered = people.status.isin(["tested", "failed"])
    assert answered.tolist() == lab.state.answered[lab.present].tolist()
    assert stood_for(lab.study) == pytest.approx(len(rows), rel=0.2)
    lab.transfer()


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["owsp", "adaptive"])
def test_amendments_that_race_waves_and_results_lose_nothing(api, policy):
    rows, roster = cohort(1000), {"adjust_column": "age"}
    study = study_of(api, rows[:600], roster, policy=policy, budget=1000)
    drawn = run_wave(study, rows, 100)

    def amend():
        for number, size in enumerate(range(700, 1001, 100), 1):
            file = rows[:size].assign(t=rows.t ^ number % 2).to_csv()
            ok(study.roster(file, **roster, amendment=f"intake {number}"))

    with ThreadPoolExecutor(1) as pool:
        amending = pool.submit(amend)
        while len(drawn) < 160 or (not amending.done() and len(drawn) < 500):
            # A wave that is overtaken time and again is refused, and must then store nothing.
            if (wave := study.wave(20)).status_code != 503:
                drawn += (ids := ok(wave, 201)["samples"])
                ok(study.send(*({"sample_id": i, "z": int(rows.gene[i])} for i in ids)))
        amending.result()
    assert len(study.get("/cohort/versions")["items"]) == 5
    assert sorted(study.standing()) == sorted(drawn)
    waves = study.get("/waves", limit=100)["items"]
    assert [i for wave in waves for i in wave["samples"]] == drawn
    assert study.get("/estimate")["progress"]["spent"] == len(drawn)
    run_wave(study, rows, 1000 - len(drawn))
    expected = by_regression(rows, "y ~ t * C(gene) + age")
    assert study.get("/estimate")["ate"] == pytest.approx(expected, abs=1e-6)
