import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.people import cohort, run_wave, study_of
from tests.servers import Server
from tests.service.test_sample_record import analysis_file
from tests.support import ok

pytestmark = pytest.mark.slow


def test_a_kill_during_an_amendment_leaves_one_roster_or_the_other(database_url):
    rows, roster = cohort(30_000), {"adjust_column": "age"}
    rosters = rows[:20_000], rows.assign(t=1 - rows.t)
    files = [each.to_csv() for each in rosters]
    with Server(database_url) as server, server.client() as api:
        study = study_of(api, rosters[0], roster)
        drawn = run_wave(study, rows, 200)

        def amend(version):
            return ok(study.roster(files[version % 2], **roster, amendment="a reason"))

        start = time.monotonic()
        amend(1)
        took, version, cut_short = time.monotonic() - start, 2, 0
        # The write is the later part of the request.
        for share in (0.4, 0.6, 0.8):
            with ThreadPoolExecutor(1) as pool:
                sent = pool.submit(amend, version)
                time.sleep(share * took)
                server.kill()
                assert isinstance(sent.exception(), httpx.TransportError | None)
            server.start()
            before, version = version, len(study.get("/cohort/versions")["items"])
            assert version - before in ((0, 1) if sent.exception() else (1,))
            cut_short += sent.exception() is not None
            people, expected = analysis_file(api, study.id), rosters[(version - 1) % 2].sort_index()
            assert people[["t", "age"]].to_dict("index") == expected[["t", "age"]].to_dict("index")
            assert people.index[people.status == "tested"].tolist() == sorted(drawn)
            cells = expected.loc[drawn].groupby(["y", "t"]).size()
            revealed = [sum(each) for each in study.revealed().values()]
            assert revealed == cells.tolist()
        assert cut_short
