"""What each release stored reads as it did there, and goes on as it would have.

`freeze_release.py` made the files in `releases/`, and says what befell each study.
"""

import csv
import gzip
import io
import json
import math
import sqlite3
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import JSON, MetaData, NullPool, create_engine, func, make_url, select

from tests.servers import DATABASES, scratch_database
from tests.support import Study, ok, serving

RELEASES = Path(__file__).parent / "releases"
SCHEMAS = sorted(file.name.partition(".")[0] for file in RELEASES.glob("*.json.gz"))

# Its answers were wrong as released: see the last test.
WRONG = "one_case_of_two_leaves"
# Parts of an export that say the same in another way. An earlier roster now lists both of two ids
# that it could not tell apart, and one of two is named for just as long as the other is there.
FRAMES = {"second_case_by_amendment": ["people", "chances"], WRONG: ["tied", "roster"]}

# A ridge shrank this spline, and it went on as a cubic past its last knot.
TOLERANCES = {"measure_as_spline": 0.05}
# What now differs on purpose. A forecast allows for failed tests, two studies fail a check, and
# an amendment corrects a treatment that further analyses keep.
REVISED = {
    "continuous_with_weights": ["budget_needed", "more_needed", "next_wave"],
    "competing_events": ["warnings"],
    "further_analyses": ["warnings", "status"],
    "amended_under_adaptive_waves": ["warnings", "status"],
}


@cache
def frozen(schema):
    return json.loads(gzip.decompress((RELEASES / f"{schema}.json.gz").read_bytes()))


def differences(then, now, ignored=(), tolerance=1e-6, at=""):
    """Where `now` differs. It may have more fields, and numbers agree to a relative tolerance."""
    if isinstance(then, dict) and isinstance(now, dict):
        for name in sorted(then.keys() - set(ignored)):
            found = now.get(name, "(missing)")
            yield from differences(then[name], found, ignored, tolerance, f"{at}.{name}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, ignored, tolerance, f"{at}[{place}]")
    elif isinstance(then, float) and isinstance(now, float | int):
        if not math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance / 1000):
            yield f"{at}: {then} is now {now}"
    elif then != now:
        yield f"{at}: {then!r:.300} is now {now!r:.300}"


def assert_same(then, now, ignored=(), tolerance=1e-6):
    found = list(differences(then, now, ignored, tolerance))
    assert not found, "\n".join([f"{len(found)} differences", *found[:20]])


def parsed(part, answer):
    """A CSV file as rows, in which numbers are numbers. Anything else is JSON, or was."""

    def value(cell):
        with suppress(ValueError):
            return float(cell)
        return cell

    if ".csv" not in part:
        return json.loads(answer) if isinstance(answer, str) else answer
    rows = csv.DictReader(io.StringIO(answer))
    return [{name: value(cell) for name, cell in row.items()} for row in rows]


def assert_near_the_original(then, now):
    """An estimate, or a point of its history, by person, against a release before 0.2.0."""
    if then["ate"] is None:
        assert now["ate"] is None
        return
    # 0.2.0 fits by another method, which moves these by up to 0.26 standard errors.
    assert now["ate"] == pytest.approx(then["ate"], abs=0.3 * then["standard_error"])
    assert now["standard_error"] == pytest.approx(then["standard_error"], rel=0.06)
    assert_same(then.get("warnings"), now.get("warnings"), ["message"])
    assert now["status"] == then["status"]


def assert_as_originally_from_counts(schema, then, now):
    # How many more tests are needed is now worked out otherwise, and the advice follows it.
    changed = ["message", "budget_needed", "more_needed", "next_wave", "advice"]
    if schema == "0001":
        # Intervals are now built from each share's own limits, and `ready` is stricter.
        changed += ["interval", "interval_limit", "status"]
    assert_same(then, now, changed)


class Released(Study):
    """A frozen study on today's server.

    `then` is what 0.2.0 or a later release answered. For an earlier release that is 0.2.0 on its
    database, and `originally` is what it answered itself.
    """

    def __init__(self, api, schema, name):
        self.api, self.schema, self.then = api, schema, frozen(schema)[name]
        self.originally, self.details = self.then.get("originally"), self.then["records"][""]
        self.path = f"/v1/studies/{self.details['id']}"

    def read(self, part):
        return parsed(part, self.api.get(self.path + part).raise_for_status().text)

    def assert_records(self):
        """The settings, export, ledger, waves, pick lists, versions, protocol and analyses."""
        original = self.originally["records"] if self.originally else {}
        for part, then in self.then["records"].items():
            now, ignored = self.read(part), []
            if part == "/export" and now["audit"][-1]["action"] == "import_study":
                now["audit"].pop()
                for event in now["audit"]:
                    event["detail"] = event["detail"].removesuffix("(imported)").strip()
                # An export from before 0.2.0 does not say whether its epsilon was the default.
                ignored = ["default_epsilon"] if self.originally else []
            ignored += FRAMES.get(self.details["name"], []) if part == "/export" else []
            for expected in (then, original[part]) if part in original else (then,):
                assert_same({part: parsed(part, expected)}, {part: now}, ignored, tolerance=1e-12)

    def assert_estimates(self, answers, original=None):
        """A warning or a piece of advice keeps its code, and its words may improve."""
        for part, then in answers.items():
            now = self.read(part)
            ignored = ["message", *REVISED.get(self.details["name"], ())]
            tolerance = TOLERANCES.get(self.details["name"], 1e-6)
            assert_same({part: parsed(part, then)}, {part: now}, ignored, tolerance)
            if not original or part not in original:
                continue
            if self.then["next"]["estimate"]["adjustment"] is None:
                assert_as_originally_from_counts(self.schema, original[part], now)
            else:
                points = (each.get("items", [each]) for each in (original[part], now))
                for pair in zip(*points, strict=True):
                    assert_near_the_original(*pair)

    def assert_it_stands_as_it_did(self, without=()):
        self.assert_records()
        answers = {part: a for part, a in self.then["estimates"].items() if part not in without}
        self.assert_estimates(answers, self.originally and self.originally["estimates"])

    def assert_the_next_wave(self):
        then = self.then["next"]["wave"]
        wave, changing = ok(self.wave(then["size"]), 201), ["created_at", "software_version"]
        assert_same(then, wave, [*changing, "message"])
        # Adaptive waves by person follow the fit, which 0.2.0 mended.
        by_fit = self.details["policy"] == "adaptive" and self.details["columns"]
        if self.originally and not by_fit:
            assert_same(self.originally["next"]["wave"], wave, [*changing, "message"])

    def assert_it_goes_on(self):
        self.assert_files_sent_again_change_nothing()
        ok(self.send(*self.then["next"]["results"]))
        self.assert_estimates({"/estimate": self.then["next"]["estimate"]})
        if self.details["has_roster"]:
            self.assert_a_withdrawal_and_an_amendment()

    def assert_files_sent_again_change_nothing(self):
        before = self.get("/results", limit=1000)
        for content in self.then["lab_files"]:
            ids = [line.partition(",")[0] for line in content.splitlines()[1:]]
            receipt = ok(self.upload(content))
            assert receipt["duplicates"] == len(set(ids) - set(self.then["withdrawn"]))
        assert self.get("/results", limit=1000) == before

    def assert_results_are_skipped(self, withdrawn):
        results = [{"sample_id": name, "z": None} for name in withdrawn]
        receipt = ok(self.send(*results, undrawn="accept"))
        assert receipt["batch"] is None
        assert receipt["skipped"] == [
            {"reason": "withdrawn", "count": len(withdrawn), "sample_ids": []}
        ]

    def assert_a_withdrawal_and_an_amendment(self):
        """The amended roster still lists those who withdrew."""
        later = self.then["later"]
        withdrawn = [*self.then["withdrawn"], later["withdraw"]]
        body = {"sample_ids": [later["withdraw"]], "reason": "By letter"}
        receipt = ok(self.api.post(f"{self.path}/withdrawals", json=body))
        assert (receipt["withdrawn"], receipt["tested"]) == (1, 1)
        receipt = ok(self.roster(later["roster"], **later["options"]))
        listed = [name for name in withdrawn if f"\n{name}," in later["roster"]]
        assert receipt["read"]["rows"]["skipped"]["withdrawn"] == len(listed)
        self.assert_results_are_skipped(withdrawn)
        assert_same(later["changes"], receipt["changes"])
        export = json.dumps(self.get("/export"))
        assert [name for name in withdrawn if f'"{name}"' in export] == []
        self.assert_estimates(later["estimates"])


def unpack(schema, file):
    file.write_bytes(gzip.decompress((RELEASES / f"{schema}.sqlite.gz").read_bytes()))
    return file


def forget_fits(file):
    """Or the release's own stored answers would be served, and agree with themselves."""
    with closing(sqlite3.connect(file)) as database, database:
        if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'findings'").fetchall():
            database.execute("DELETE FROM findings")


def copy_to_postgres(file, url, schema):
    """As that release would have stored it there. Neither side's tables are today's."""

    def in_utc(value):
        return value.replace(tzinfo=UTC) if isinstance(value, datetime) else value

    url = make_url(url).set(drivername="postgresql+psycopg")
    engines = [create_engine(each, poolclass=NullPool) for each in (f"sqlite:///{file}", url)]
    with engines[0].connect() as source, engines[1].begin() as target:
        config, old, new = Config(), MetaData(), MetaData()
        config.set_main_option("script_location", "migrations:")
        config.attributes["connection"] = target
        command.upgrade(config, schema)
        old.reflect(source)
        new.reflect(target, only=lambda name, _: name != "alembic_version")
        for table in new.sorted_tables:
            for column in table.c:
                if isinstance(column.type, JSON):
                    column.type = JSON(none_as_null=True)
            rows = source.execute(select(old.tables[table.name])).mappings()
            if rows := [{name: in_utc(value) for name, value in row.items()} for row in rows]:
                target.execute(table.insert(), rows)
        for name, key in (("studies", "key"), ("audit", "number")):
            last = select(func.max(new.tables[name].c[key])).scalar_subquery()
            target.execute(select(func.setval(func.pg_get_serial_sequence(name, key), last)))


@contextmanager
def opened(schema, source, kind):
    with scratch_database("sqlite") as file_url, scratch_database(kind) as url:
        if source != "exports":
            file = unpack(schema, Path(make_url(file_url).database))
            if source == "database":
                forget_fits(file)
            if kind == "postgres":
                copy_to_postgres(file, url, schema)
            else:
                url = file_url
        with serving(url) as api:
            for study in frozen(schema).values() if source == "exports" else ():
                export = study.get("originally", study)["records"]["/export"]
                ok(api.post("/v1/studies/import", json=export), 201)
            yield api


def servers():
    """Each is started when first asked for. Tests write, so no two share a study on one."""
    with ExitStack() as stack:
        yield cache(lambda *how: stack.enter_context(opened(*how)))


quick_servers = pytest.fixture(servers, scope="module", name="quick_servers")
slow_servers = pytest.fixture(servers, scope="module", name="slow_servers")
every_study = pytest.mark.parametrize(
    ("schema", "name"), [(each, name) for each in SCHEMAS for name in frozen(each) if name != WRONG]
)


@every_study
def test_a_released_database_reads_and_draws_as_it_did(quick_servers, schema, name):
    study = Released(quick_servers(schema, "database", "sqlite"), schema, name)
    study.assert_it_stands_as_it_did(without=["/history"])
    study.assert_the_next_wave()
    if (schema, name) in {("0001", "roster_in_strata"), ("0008", "withdrawals_by_person")}:
        study.assert_it_goes_on()


@pytest.mark.slow
@every_study
@pytest.mark.parametrize("source", ["database", "database with its fits", "exports"])
@pytest.mark.parametrize("kind", DATABASES)
def test_a_released_study_goes_on_as_it_would_have(slow_servers, kind, source, schema, name):
    study = Released(slow_servers(schema, source, kind), schema, name)
    study.assert_it_stands_as_it_did()
    study.assert_the_next_wave()
    study.assert_it_goes_on()


def test_one_of_two_ids_that_differ_in_case_has_their_own_probability(quick_servers):
    """0.2.0 gave p31 that of P31, whom an amendment had removed, and P31 the result of p31."""
    study = Released(quick_servers("0008", "database", "sqlite"), "0008", WRONG)
    study.assert_records()
    export = study.then["records"]["/export"]
    own = export["waves"][0]["chances"][export["versions"][0]["people"]["tied"]["p31"]]
    then = parsed(".csv", study.then["estimates"]["/analysis.csv"])
    rows = zip(then, study.read("/analysis.csv"), strict=True)
    [(was, now)] = [(a, b) for a, b in rows if list(differences(a, b))]
    assert (now["sample_id"], was["chance_drawn"] < own <= now["chance_drawn"]) == ("p31", True)
    further = study.get("/estimate", analysis="unadjusted")["flow"]
    assert further["tested"] == study.get("/estimate")["flow"]["tested"]
