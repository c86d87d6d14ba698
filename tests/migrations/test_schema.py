import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from service.errors import SetupError
from service.storage import schema
from service.storage.database import Database
from service.storage.tables import metadata
from tests.migrations.test_releases import copy_to_postgres
from tests.servers import POSTGRES_URL, scratch_database
from tests.support import ok, refused, serving

FROZEN = Path(__file__).parent / "frozen"
REVISIONS = [
    s.revision for s in ScriptDirectory.from_config(schema.alembic_config()).walk_revisions()
]


def within(stored, found):
    """A later version may add fields, and may change or drop none."""
    if isinstance(stored, dict):
        return all(name in found and within(value, found[name]) for name, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(found) and all(map(within, stored, found))
    return stored == found


def test_the_models_and_the_migrations_agree(database):
    with database.read() as tx:
        assert compare_metadata(MigrationContext.configure(tx), metadata) == []


def test_a_newer_database_is_refused(database, fresh):
    with database.write() as tx:
        tx.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SetupError, match=r"newer.*Upgrade Deconfound"):
        schema.upgrade(database)
    assert "newer" in refused(fresh.get("/readyz"), 503)["detail"]


def assert_waves_are_as_audited(old, waves):
    lines = [each["detail"].split(", ") for each in old["audit"] if each["action"] == "order_wave"]
    for (_, _, *words), wave in zip(lines, waves, strict=True):
        policy = "placed by the caller" if wave["policy"] == "manual" else wave["policy"]
        # The first release's trail names no policy.
        assert (words or [None]) == [policy, "person by person"][: 1 + wave["by_person"]]
        assert wave["software_version"] is None


def assert_resumes(api, frozen, revision):
    """Before 0007 a fit by person was carried further than its results could pin down, and
    predicted a measure more crudely. Mending that moves these by 0.03 and 0.09 standard errors.
    """
    for study in frozen["studies"]:
        path = f"/v1/studies/{study['export']['id']}"
        export = ok(api.get(f"{path}/export"))
        assert within({**study["export"], "audit": []}, {**export, "audit": []})
        if revision < "0007":
            assert_waves_are_as_audited(study["export"], export["waves"])
        found = ok(api.get(f"{path}/estimate"))
        mended = found["adjustment"] is not None and revision < "0007"
        tolerance = 0.1 * found["standard_error"] if mended else 1e-9
        assert found["ate"] == pytest.approx(study["ate"], abs=tolerance)
        assert (
            ok(api.post(f"{path}/results", json={"results": [study["next_result"]]}))["accepted"]
            == 1
        )
        assert ok(api.post(f"{path}/waves", json={"size": 10}), 201)["size"] == 10


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_frozen_database_is_upgraded_and_resumed(revision, tmp_path):
    """A new revision needs its own pair of files: python -m tests.migrations.freeze"""
    frozen = json.loads((FROZEN / f"{revision}.json").read_text("utf-8"))
    with serving(f"sqlite:///{shutil.copy(FROZEN / f'{revision}.sqlite', tmp_path)}") as api:
        api.headers["Authorization"] = f"Bearer {frozen['key']}"
        assert_resumes(api, frozen, revision)


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_frozen_export_is_imported_and_resumed(revision, fresh):
    frozen = json.loads((FROZEN / f"{revision}.json").read_text("utf-8"))
    for study in frozen["studies"]:
        ok(fresh.post("/v1/studies/import", json=study["export"]), 201)
    assert_resumes(fresh, frozen, revision)


@pytest.mark.slow
@pytest.mark.skipif(not POSTGRES_URL, reason="needs DECONFOUND_TEST_POSTGRES_URL")
@pytest.mark.parametrize("revision", REVISIONS)
def test_a_frozen_database_is_upgraded_and_resumed_on_postgresql(revision, tmp_path):
    frozen = json.loads((FROZEN / f"{revision}.json").read_text("utf-8"))
    with scratch_database("postgres") as url:
        copy_to_postgres(shutil.copy(FROZEN / f"{revision}.sqlite", tmp_path), url, revision)
        with serving(url) as api:
            api.headers["Authorization"] = f"Bearer {frozen['key']}"
            assert_resumes(api, frozen, revision)


def test_a_study_from_the_first_release_draws_what_that_release_would(tmp_path):
    frozen = json.loads((FROZEN / "0001.json").read_text("utf-8"))
    with serving(f"sqlite:///{shutil.copy(FROZEN / '0001.sqlite', tmp_path)}") as api:
        api.headers["Authorization"] = f"Bearer {frozen['key']}"
        study = frozen["studies"][0]
        path = f"/v1/studies/{study['export']['id']}"
        ok(api.post(f"{path}/results", json={"results": [study["next_result"]]}))
        drawn = ok(api.post(f"{path}/waves", json={"size": 10}), 201)["samples"]
        assert drawn == [f"S{n}" for n in (197, 38, 27, 83, 126, 40, 50, 188, 17, 71)]
        assert ok(api.get(f"{path}/estimate"))["flow"]["left_out"] is None


def test_a_quoted_idempotency_key_is_still_known_after_the_upgrade(tmp_path):
    file = shutil.copy(FROZEN / "0001.sqlite", tmp_path)
    with closing(sqlite3.connect(file)) as old, old:
        old.execute("DELETE FROM answers")
        for key in ('"a"', '"b"', "b"):
            old.execute("INSERT INTO answers VALUES ('x', ?, '', '2026-01-01', NULL, '')", [key])
    with closing(Database(f"sqlite:///{file}")) as database:
        schema.upgrade(database)
        with database.read() as tx:
            found = tx.exec_driver_sql("SELECT idempotency_key FROM answers").scalars()
            assert set(found) == {"a", '"b"', "b"}


def test_a_study_by_person_from_schema_0006_draws_what_that_release_would(tmp_path):
    frozen = json.loads((FROZEN / "0006.json").read_text("utf-8"))
    with serving(f"sqlite:///{shutil.copy(FROZEN / '0006.sqlite', tmp_path)}") as api:
        api.headers["Authorization"] = f"Bearer {frozen['key']}"
        study = frozen["studies"][3]
        path = f"/v1/studies/{study['export']['id']}"
        ok(api.post(f"{path}/results", json={"results": [study["next_result"]]}))
        drawn = ok(api.post(f"{path}/waves", json={"size": 10}), 201)["samples"]
        assert drawn == [f"P{n}" for n in (89, 92, 36, 83, 61, 32, 68, 87, 81, 33)]
