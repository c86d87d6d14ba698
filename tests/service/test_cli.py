import csv
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.servers import free_port
from tests.support import COUNTS, Study, ok, serving


def run(url, *arguments):
    return CliRunner().invoke(
        app, list(map(str, arguments)), env={"DECONFOUND_DATABASE_URL": url}, catch_exceptions=False
    )


def test_keys_are_made_listed_and_revoked(database_url):
    made = run(database_url, "keys", "create", "robot", "--role", "lab")
    key = made.stdout
    assert "service that uses" in made.stderr
    assert key.startswith("dcf_")
    assert len(key.split()) == 1
    assert "exists" in run(database_url, "keys", "create", "robot", "--role", "lab").stderr
    assert (
        "no study"
        in run(database_url, "keys", "create", "b", "--role", "lab", "--study", "x").stderr
    )
    assert run(database_url, "keys", "list").stdout.splitlines()[1].startswith("robot\tlab\tall")
    assert [run(database_url, "keys", "revoke", "robot").exit_code for _ in range(2)] == [0, 1]


def test_without_a_key_no_other_address_is_bound(database_url, monkeypatch):
    monkeypatch.setattr("uvicorn.run", lambda *_, **__: pytest.fail("It went on to bind."))
    result = run(database_url, "serve", "--host", "0.0.0.0")
    assert (result.exit_code, "keys create" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    "url", ["nonsense", "mysql:///x", "sqlite://", "sqlite:////no/such/folder/x.db"]
)
def test_an_unusable_database_is_a_plain_error(url):
    result = run(url, "migrate")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)


@pytest.mark.parametrize("form", ["u:hush@HOST/db", "u@HOST/db?password=hush", "u:a@hush@HOST/db"])
def test_a_password_is_never_printed(form):
    result = run(f"postgresql://{form}".replace("HOST", f"127.0.0.1:{free_port()}"), "migrate")
    assert (result.exit_code, "hush" in result.output) == (1, False)


def test_an_old_sqlite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    assert "3.35 or later" in run(f"sqlite:///{tmp_path}/a.db", "migrate").stderr


def test_a_backup_of_a_live_database_opens_whole(tmp_path):
    url, copy = f"sqlite:///{tmp_path}/live.db", tmp_path / "copy.db"
    with serving(url) as api:
        study = Study(api, counts=COUNTS)
        assert [run(url, "backup", copy).exit_code for _ in range(2)] == [0, 1]
        ok(study.send({"y": 0, "t": 0, "z": 0}))
        assert run(url, "backup", copy, "--replace").exit_code == 0
        assert "in use" in run(url, "backup", tmp_path / "live.db", "--replace").stderr
        export = study.get("/export")
    with closing(sqlite3.connect(copy)) as opened:
        assert opened.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    with serving(f"sqlite:///{copy}") as api:
        assert ok(api.get(f"{study.path}/export")) == export


@pytest.mark.slow
def test_the_demo_runs_a_real_study():
    output = " ".join(run("unused", "demo").stdout.split())
    assert "risk difference is 0.337" in output
    assert output.count("testing all 8,660 gives 0.028") == 2
    assert "Reading all 4,028 gives 0.077" in output


@pytest.mark.slow
def test_a_quick_reproduction_on_ones_own_cohort(tmp_path):
    rows = [
        f"P{n},{'AB'[n % 2]},{n // 2 % 2},{int(n % 7 < 2) if n % 50 else ''}" for n in range(700)
    ]
    cohort = tmp_path / "cohort.csv"
    cohort.write_text("\n".join(["patient,Cancer type,G1,G2", *rows]))
    result = run("unused", "reproduce", "--quick", "--cohort", cohort, "--output", tmp_path / "out")
    assert "4 × 100 replications" in result.stdout
    assert len(list((tmp_path / "out").glob("*.png"))) == 9
    table = csv.reader((tmp_path / "out" / "random.csv").read_text().splitlines())
    at_1200 = {method: float(error) for method, tests, error, _ in table if tests == "1200"}
    # The paper: over 0.02 alone, and OWSP ahead of NSP.
    assert at_1200["OWSP"] < at_1200["NSP"] < 0.011 < 0.02 < at_1200["tests alone"]
    cohort.write_text("patient,G1\nP1,0\n")
    assert "cancer_type" in run("unused", "reproduce", "--cohort", cohort).stderr
