"""Freeze a small database at the current schema, with what it holds. Run once for each revision."""

import json
from contextlib import closing

from service.access import keys
from service.storage.database import Database
from tests.migrations.test_schema import FROZEN, REVISIONS
from tests.people import cohort, run_wave, study_of
from tests.servers import scratch_database
from tests.service.test_transfer import eventful_counts_study, eventful_roster_study
from tests.service.test_transfer_amended import study_with_everything
from tests.support import serving


def main():
    with scratch_database("sqlite") as url, serving(url) as api, closing(Database(url)) as database:
        by_roster, by_counts = eventful_roster_study(api), eventful_counts_study(api)
        at_lab = by_roster.get("/pick-lists/2")["samples"][0]
        rows, roster = cohort(120), {"adjust_column": ["age", "site"], "proxy_column": "reading"}
        by_person = study_of(api, rows, roster, measure={"name": "ferritin"}, policy="adaptive")
        run_wave(by_person, rows, 40, "ferritin")
        followed = rows.assign(days=range(100, 1300, 10), w=[1, 2] * 60)
        timed = {"time_column": "days", "horizon": 1000, "weight_column": "w"}
        by_time = study_of(api, followed.assign(days=followed.days * (3 - 2 * rows.y)), timed)
        run_wave(by_time, rows, 40)
        amended, _ = study_with_everything(api)
        following = {
            by_roster: {"sample_id": at_lab, "z": {"a": 1, "b": 1}},
            by_counts: {"y": 1, "t": 1, "z": 0},
            by_person: {"sample_id": by_person.wave(5).json()["samples"][0], "z": "<20"},
            by_time: {"sample_id": by_time.wave(5).json()["samples"][0], "z": 1},
            amended: {"sample_id": amended.wave(5).json()["samples"][0], "z": 2},
        }
        studies = [
            {
                "export": study.get("/export"),
                "ate": study.get("/estimate")["ate"],
                "next_result": result,
            }
            for study, result in following.items()
        ]
        frozen = {"key": keys.create(database, "frozen", "admin"), "studies": studies}
        database.backup(FROZEN / f"{REVISIONS[0]}.sqlite")
    (FROZEN / f"{REVISIONS[0]}.json").write_text(json.dumps(frozen) + "\n", "utf-8")


if __name__ == "__main__":
    main()
