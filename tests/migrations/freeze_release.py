"""Freeze what a release stored and answered, for `test_releases.py`. Run once for each release:

    git archive --prefix=release/ COMMIT | tar -x
    python -m tests.migrations.freeze_release release

The release runs as a server of its own and is driven over HTTP. Its two files in `releases/` are
named for its schema, and are never written again.

A release before 0.2.0 takes the folder of 0.2.0 as a second argument. The estimators were mended in
between, so what 0.2.0 makes of the older database is frozen too: only that can be held to exactly.
"""

import gzip
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from tests.people import cohort
from tests.servers import Server
from tests.support import COUNTS, Study, groups, ok

RELEASES = Path(__file__).parent / "releases"
# The first released schema to have each.
BY_PERSON, AMENDMENTS = "0006", "0008"
MARKERS = ["NPM1", "TP53", "KIT"]
COVARIATES = {"adjust_column": ["age", "site"]}
SURVIVAL = {"outcome_type": "survival", "time_column": "days", "horizon": 700}
STUDIES = {}


def people(size=240, seed=0):
    """`cohort`, with a column for each other kind of study. `status` is what ended follow-up."""
    rows, rng = cohort(size, seed), np.random.default_rng([seed, 1])
    event = rng.exponential(1500 * np.exp(-0.4 * rows.t - 0.5 * rows.gene))
    ends = np.array([event, rng.exponential(3000, size), rng.uniform(300, 2000, size)])
    return rows.assign(
        sex=rng.choice(["F", "M"], size),
        carrier=(rows.gene > 0) * 1,
        NPM1=(rows.gene > 0) * 1,
        TP53=rng.binomial(1, 0.3 + 0.2 * rows.y),
        KIT=rng.binomial(1, 0.4, size),
        dose=(20 + 3 * rows.t + 4 * rows.gene + rng.normal(0, 4, size)).round(1),
        w=rng.choice([1, 2, 3.5], size),
        days=np.ceil(ends.min(axis=0)).astype(int),
        status=np.array(["relapse", "death", "alive"])[ends.argmin(axis=0)],
    )


def followed(size=240, seed=0):
    return people(size, seed).assign(y=lambda rows: (rows.status == "relapse") * 1)


class Recorded(Study):
    """A study that remembers what it was sent. `z` is the column, or columns, that a test finds."""

    def __init__(self, release, rows=None, z="gene", **fields):
        if not {"measure", "confounders"} & set(fields):
            fields["levels"] = 2 if rows is None else rows[z].nunique()
        super().__init__(release.api, **{"name": release.building, "seed": "fixed", **fields})
        self.schema, self.rows, self.z = release.schema, rows, z
        self.listed, self.options, self.lab_files, self.withdrawn = None, {}, [], []

    def enrol(self, rows, **options):
        self.listed, self.options = rows, options
        ok(self.roster(rows.to_csv(), **options))
        return self

    def amend(self, rows, reason, **options):
        self.enrol(rows, **options, amendment=reason)

    def ask(self, name, rows, **options):
        ok(self.api.put(f"{self.path}/analyses/{name}", content=rows.to_csv(), params=options))

    def post(self, part, status=200, **body):
        """With a key, so that the database holds stored answers too."""
        key = {"Idempotency-Key": f"{self.id}-{len(self.get('/export')['audit'])}"}
        return ok(self.api.post(self.path + part, json=body, headers=key), status)

    def order(self, size):
        return self.post("/waves", 201, size=size)["samples"]

    def result(self, name):
        if isinstance(self.z, str):
            return {"sample_id": name, "z": self.rows.loc[name, self.z].item()}
        return {"sample_id": name, "z": {z: self.rows.loc[name, z].item() for z in self.z}}

    def report(self, ids, failed=()):
        failures = [{"sample_id": name, "z": None} for name in failed]
        self.post("/results", results=[*map(self.result, ids), *failures])
        return ids

    def run_wave(self, size, failures=0):
        ids = self.order(size)
        return self.report(ids[failures:], failed=ids[:failures])

    def lab_file(self, ids):
        header = ["result"] if isinstance(self.z, str) else True
        self.lab_files.append(self.rows.loc[ids, self.z].to_csv(header=header))
        ok(self.upload(self.lab_files[-1]))

    def mark(self, ids, unavailable=True):
        self.post("/unavailable", sample_ids=ids, unavailable=unavailable)

    def withdraw(self, *ids):
        self.post("/withdrawals", sample_ids=ids, reason=f"{ids[0]} wrote to us")
        self.withdrawn += ids

    def never_drawn(self):
        drawn = {name for wave in self.get("/waves")["items"] for name in wave["samples"]}
        taken = drawn | set(self.standing()) | set(self.withdrawn)
        return [name for name in self.listed.index if name not in taken]


def two_waves(study):
    """Some tests fail and are replaced, and some are still at the lab."""
    study.run_wave(70, failures=3)
    study.lab_file(study.order(40)[5:])
    return study


def all_that_can_befall_a_sample(study):
    first = study.order(80)
    study.report(first[4:60], failed=first[:4])
    spare = study.never_drawn()[-6:]
    study.mark([first[60], first[5], *spare[:4]])
    ok(study.cancel(1))
    late, rerun = study.result(first[61]), study.result(first[0])
    changed = study.result(first[6]) | {"z": None, "correction": "tubes swapped"}
    ok(study.send(late, rerun, changed, {"sample_id": first[7], "retraction": "contaminated"}))

    second = study.order(40)
    study.mark(spare[:2], unavailable=False)
    study.lab_file(second[:15])
    ok(study.upload(study.lab_files[-1]))
    study.lab_file(second[:30])
    others = (study.result(name)["z"] for name in first)
    other = next(z for z in others if z != study.result(second[0])["z"])
    corrected = {"sample_id": second[0], "z": other, "correction": "read again"}
    undrawn = [study.result(name) for name in study.never_drawn()[-2:]]
    ok(study.send(corrected, *undrawn, undrawn="accept"))
    study.order(12)
    ok(study.cancel(3))
    return study


def with_known_and_lost(rows, z="gene"):
    """The roster itself has a few results, and marks a few samples as lost."""
    place = np.arange(len(rows))
    known = rows[z].astype(object).where(place % 40 == 1)
    options = {"result_column": "known", "unavailable_column": "lost", "undrawn": "accept"}
    return rows.assign(known=known, lost=(place % 30 == 2) * 1), options


def frozen_since(schema):
    def register(build):
        STUDIES[build.__name__] = schema, build
        return build

    return register


@frozen_since("0001")
def counts(release):
    study = Recorded(release, counts=COUNTS)
    study.order(100)
    cells = [{"y": y, "t": t} for y in (0, 1) for t in (0, 1)]
    sizes = {0: 9, 1: 5, None: 1}
    ok(study.send(*(c | {"z": z, "count": n + c["t"]} for c in cells for z, n in sizes.items())))
    named = {"sample_id": "A", "y": 1, "t": 1}
    ok(study.send({"y": 0, "t": 0, "z": 1, "retraction": "twice"}, named | {"z": None}))
    ok(study.send(named | {"z": 1}))
    ok(study.cancel(1))
    study.order(20)
    ok(study.patch(budget=500, epsilon=0.08))
    return study


@frozen_since("0001")
def counts_in_strata(release):
    sizes = {"F": groups(900, 200, 150, 90), "M": groups(700, 300, 120, 160)}
    strata = [{"name": name, "counts": each} for name, each in sizes.items()]
    study = Recorded(release, strata=strata, policy="adaptive")
    ok(study.send(*results_of(study, study.post("/waves", 201, size=120))))
    return study


@frozen_since("0001")
def not_begun(release):
    return Recorded(release, rows := people(120), "carrier").enrol(rows)


@frozen_since("0001")
def roster_in_strata(release):
    rows, options = with_known_and_lost(people(300), "carrier")
    rows.loc["P9", "y"] = None
    study = Recorded(release, rows, "carrier", labels={"treated": "statin", "outcome": "stroke"})
    study.enrol(rows, covariate_column="sex", skip_bad_rows=True, **options)
    study.listed = rows.drop("P9")
    return all_that_can_befall_a_sample(study)


@frozen_since("0001")
def joint_confounders(release):
    confounders = [{"name": name, "levels": 2} for name in MARKERS[:2]]
    study = Recorded(
        release, rows := people(seed=1), MARKERS[:2], confounders=confounders, policy="adaptive"
    )
    return all_that_can_befall_a_sample(study.enrol(rows))


def in_two_cases(rows):
    """p0 and P0 are two people."""
    return rows.set_axis(pd.Index([f"{'pP'[n % 2]}{n // 2}" for n in range(len(rows))], name="id"))


@frozen_since("0001")
def ids_in_two_cases(release):
    rows = in_two_cases(people(200, seed=2))
    return two_waves(Recorded(release, rows, "carrier", policy="usp").enrol(rows))


@frozen_since(BY_PERSON)
def covariates_and_proxies(release):
    rows, options = with_known_and_lost(people(300, seed=3))
    rows.loc[rows.index[::25], ["age", "reading"]] = None
    study = Recorded(release, rows, policy="adaptive")
    columns = {"proxy_column": "reading", "covariate_column": "sex", "spline_column": "age"}
    return all_that_can_befall_a_sample(study.enrol(rows, **COVARIATES, **columns, **options))


@frozen_since(BY_PERSON)
def changes_of_plan(release):
    rows = in_two_cases(people(seed=4))
    study = Recorded(release, rows, "carrier", policy="nsp")
    study.enrol(rows, adjust_column=["age", "w"], category_column="w").run_wave(50)
    study.report(study.post("/waves", 201, allocation={"y1t0": 10, "y1t1": 12})["samples"])
    ok(study.patch(policy="adaptive", adjustment="doubly_robust", target={"full_cohort": 1.2}))
    study.run_wave(30)
    return study


@frozen_since(BY_PERSON)
def measure(release):
    ferritin = {"name": "ferritin", "unit": "ng/mL", "minimum": 0, "log": True}
    study = Recorded(
        release, rows := people(seed=5), "ferritin", measure=ferritin, policy="adaptive"
    )
    two_waves(study.enrol(rows, adjust_column="age", proxy_column="reading"))
    below = {"sample_id": study.get("/pick-lists/2")["samples"][0], "z": "<30"}
    read_again = {"sample_id": study.get("/pick-lists/2")["samples"][9], "z": 88.5}
    ok(study.send(below, read_again | {"correction": "diluted"}))
    return study


@frozen_since(BY_PERSON)
def continuous_with_weights(release):
    study = Recorded(release, rows := people(seed=6), policy="adaptive")
    outcome = {"outcome_column": "dose", "outcome_type": "continuous", "weight_column": "w"}
    return two_waves(study.enrol(rows, adjust_column="age", **outcome))


@frozen_since(BY_PERSON)
def censoring_weights(release):
    study = Recorded(release, rows := followed(300, seed=7), "carrier")
    two_waves(study.enrol(rows, adjust_column="age", time_column="days", horizon=700))
    if release.schema >= AMENDMENTS:
        censored = rows.index[(rows.y == 0) & (rows.days < 700)]
        study.withdraw(censored[0], study.get("/pick-lists/1")["samples"][9])
    return study


@frozen_since(BY_PERSON)
def case_control(release):
    study = Recorded(release, rows := people(seed=8), "carrier", outcome_prevalence=0.05)
    return two_waves(study.enrol(rows))


@frozen_since(BY_PERSON)
def case_control_by_person(release):
    rows = people(seed=9)
    study = Recorded(release, rows, "carrier", outcome_prevalence=0.05, policy="adaptive")
    return two_waves(study.enrol(rows, adjust_column="age"))


@frozen_since(AMENDMENTS)
def measure_as_spline(release):
    ferritin = {"name": "ferritin", "spline": True, "contrast": [50, 110]}
    study = Recorded(release, rows := people(seed=10), "ferritin", measure=ferritin)
    two_waves(study.enrol(rows))
    ok(study.patch(measure={"log": True}))
    return study


def panel_study(release, rows, **fields):
    """One marker of a sample fails, and one of another is filled in later."""
    confounders = [{"name": name, "levels": 2} for name in MARKERS]
    study = Recorded(
        release, rows, MARKERS, confounders=confounders, confounder_model="additive", **fields
    )
    ids = study.enrol(rows, adjust_column="age").order(90)
    results = [study.result(name) for name in ids]
    results[0]["z"]["KIT"] = results[1]["z"]["TP53"] = results[2]["z"] = None
    ok(study.send(*results))
    study.lab_file([ids[1], *study.order(30)[4:]])
    return study


@frozen_since(AMENDMENTS)
def panel(release):
    return panel_study(release, people(seed=11))


@frozen_since(AMENDMENTS)
def panel_with_focus(release):
    aim = {"focus": "NPM1", "estimand": "interaction", "policy": "adaptive"}
    study = panel_study(release, people(seed=12), **aim)
    study.withdraw(study.get("/pick-lists/1")["samples"][1])
    return study


@frozen_since(AMENDMENTS)
def survival(release):
    """It begins with censoring weights, so those who were censored join it late."""
    study = Recorded(release, rows := followed(seed=13), "carrier")
    study.enrol(rows, adjust_column="age", time_column="days", horizon=700).run_wave(70, 2)
    study.amend(rows, "Cox models", adjust_column="age", **SURVIVAL)
    study.lab_file(study.order(45)[5:])
    return study


@frozen_since(AMENDMENTS)
def competing_events(release):
    study = Recorded(release, rows := people(seed=14), "carrier", policy="adaptive")
    events = {"outcome_column": "status", "outcome_value": "relapse", "competing_value": "death"}
    return two_waves(study.enrol(rows, proxy_column="reading", **SURVIVAL, **events))


@frozen_since(AMENDMENTS)
def estimand_changed_back(release):
    study = Recorded(release, rows := people(seed=15), "carrier", policy="adaptive").enrol(rows)
    study.run_wave(60)
    ok(study.patch(estimand="z_effect"))
    study.run_wave(30)
    ok(study.patch(estimand="ate"))
    return study


@frozen_since(AMENDMENTS)
def amended_and_still_by_counts(release):
    study = Recorded(release, rows := people(seed=16), "carrier")
    drawn = study.enrol(rows, covariate_column="sex").run_wave(80, failures=2)
    reversed_ = rows.assign(t=1 - rows.t)
    study.amend(reversed_, "Treatment was coded backwards", covariate_column="sex")
    waiting = study.order(30)
    study.amend(reversed_.drop([*drawn[:3], waiting[0]]), "Ineligible", covariate_column="sex")
    study.lab_file(waiting[3:])
    return study


def amended_again_and_again(release, policy, **columns):
    rows = people(320, seed=17)
    rows.loc[rows.index[260:], "site"] = "east"
    study = Recorded(release, rows, "carrier", policy=policy)
    options = {"covariate_column": "site", **columns}
    drawn = study.enrol(rows[:220], **options).run_wave(80, failures=3)
    waiting = study.order(12)
    study.mark(study.never_drawn()[-2:])

    rows = rows.assign(y=np.where(np.arange(320) % 9, rows.y, 1 - rows.y))
    gone = [*drawn[:6], *waiting[:2], *study.never_drawn()[:8]]
    study.amend(rows[:220].drop(gone), "Outcomes were reviewed, and some ineligible", **options)
    rows = rows.assign(t=1 - rows.t)
    study.amend(rows.drop(gone), "Coded backwards, and a new site", **options)
    study.lab_file([*waiting[4:], *study.order(60)])

    rows = rows[rows.site != "west"].drop(gone[::2], errors="ignore")
    options.pop("proxy_column", None)
    study.amend(rows, "A site left, some were eligible after all, and no readings", **options)
    study.report(study.order(24)[4:])
    return study


@frozen_since(AMENDMENTS)
def amended_under_waves_by_group(release):
    return amended_again_and_again(release, "owsp")


@frozen_since(AMENDMENTS)
def amended_under_adaptive_waves(release):
    return amended_again_and_again(release, "adaptive", adjust_column="age", proxy_column="reading")


@frozen_since(AMENDMENTS)
def amended_to_no_columns(release):
    study = Recorded(release, rows := people(seed=18), "carrier", policy="adaptive")
    study.enrol(rows, **COVARIATES, covariate_column="sex").run_wave(60)
    study.run_wave(30)
    study.amend(rows, "No covariates")
    return study


@frozen_since(AMENDMENTS)
def second_case_by_amendment(release):
    """Of a pair, now one and now the other comes first."""
    rows = in_two_cases(people(seed=19))
    late = rows.index[:160][np.isin(np.arange(160) % 4, (1, 2))]
    study = Recorded(release, rows, "carrier", policy="adaptive")
    study.enrol(rows.drop(late), **COVARIATES).run_wave(60)
    study.run_wave(20)
    study.amend(rows, "A second clinic, with ids of its own", **COVARIATES)
    study.lab_file(study.order(50)[3:])
    return study


@frozen_since(AMENDMENTS)
def one_case_of_two_leaves(release):
    """No amendment removes just one of a pair once that one is drawn: 0.2.0 takes them for the
    other, and a later withdrawal then parts other people's ids from their rows.
    """
    rows = in_two_cases(people(seed=22))
    study = Recorded(release, rows, "carrier", policy="adaptive").enrol(rows, **COVARIATES)
    drawn = study.run_wave(90)
    study.ask("unadjusted", rows)
    alone = [name for name in drawn if name.swapcase() not in drawn]
    both = next(name for name in drawn if name.swapcase() in drawn)
    study.withdraw(alone[0], alone[1].swapcase())
    study.amend(rows.drop([alone[2].swapcase(), both, both.swapcase()]), "Ineligible", **COVARIATES)
    study.run_wave(20)
    return study


def with_withdrawals(release, policy, **options):
    """P7 is alone at their site, and P8 at theirs."""
    rows = people(seed=20)
    rows.loc[["P7", "P8"], "site"] = "atlantis", "lemuria"
    study = Recorded(release, rows, "carrier", policy=policy).enrol(rows, **options)
    study.withdraw("P3")
    first = study.order(90)
    study.report(first[2:45], failed=first[:2])
    study.lab_file(first[45:])
    drawn = [name for name in first if name not in ("P7", "P8")]
    waiting = [name for name in study.order(20) if name not in ("P7", "P8")]
    spare = [name for name in study.never_drawn() if name not in ("P7", "P8")]
    study.mark(spare[:2])
    study.withdraw(drawn[0], drawn[5], drawn[-1], waiting[0], spare[0], "P7")
    study.amend(rows.drop([*drawn[6:8], spare[2]]), "Ineligible", **options)
    study.withdraw(drawn[6], spare[2], "P8")
    study.withdraw(*study.report(waiting[1:3]))
    study.report(study.order(20)[3:])
    return study


@frozen_since(AMENDMENTS)
def withdrawals_from_strata(release):
    return with_withdrawals(release, "owsp", covariate_column="site")


@frozen_since(AMENDMENTS)
def withdrawals_by_person(release):
    return with_withdrawals(release, "adaptive", **COVARIATES)


@frozen_since(AMENDMENTS)
def further_analyses(release):
    """The study's own question is answered from counts."""
    rows = people(260, seed=21)
    study = Recorded(release, rows, "carrier").enrol(rows)
    drawn = study.run_wave(110, failures=2)
    dose = {"outcome_column": "dose", "outcome_type": "continuous", "weight_column": "w"}
    study.ask("dose", rows, **dose, **COVARIATES)
    study.ask("older", rows[rows.age > 55], covariate_column="sex")
    study.ask("relapse", followed(260, seed=21), **SURVIVAL)
    study.ask("dropped", rows)
    release.api.delete(f"{study.path}/analyses/dropped").raise_for_status()
    spare = study.never_drawn()
    study.amend(rows.drop([*drawn[:4], *spare[:4]]), "Ineligible")
    study.withdraw(drawn[0], drawn[9], spare[9])
    study.lab_file(study.order(20)[2:])
    return study


def results_of(study, wave):
    if wave["samples"]:
        return [study.result(name) for name in wave["samples"]]
    found = []
    for stratum in wave["strata"] or [{"name": None, "allocation": wave["allocation"]}]:
        for group, tests in stratum["allocation"].items():
            y, t = int(group[1]), int(group[3])
            carriers = tests * (1 + y + t) // 5
            cell = {"y": y, "t": t, "stratum": stratum["name"]}
            sizes = enumerate([tests - carriers, carriers])
            found += [cell | {"z": z, "count": n} for z, n in sizes if n]
    return found


def answers(study, parts):
    """By what follows the study's address. A CSV file is kept as text."""
    found = {part: study.api.get(study.path + part).raise_for_status() for part in parts}
    return {part: each.text if ".csv" in part else each.json() for part, each in found.items()}


def further(study):
    analyses = study.get("/analyses")["items"] if study.schema >= AMENDMENTS else []
    return [f"?analysis={each['name']}" for each in analyses]


def as_it_stands(study):
    records = ["", "/export", "/results?limit=1000", "/waves"]
    estimates = ["/estimate", "/history", *(f"/estimate{each}" for each in further(study))]
    if study.listed is not None:
        records.append("/pick-lists")
        for wave in study.get("/waves")["items"]:
            records += [f"/pick-lists/{wave['number']}{q}" for q in ("", "?outstanding=true")]
    if study.schema >= AMENDMENTS:
        records += ["/protocol", "/ledger.csv"]
        if study.listed is not None:
            records += ["/cohort/versions", "/analyses"]
            estimates += [f"/analysis.csv{each}" for each in ["", *further(study)]]
    return {"records": answers(study, records), "estimates": answers(study, estimates)}


def next_wave(study):
    wave = ok(study.wave(20), 201)
    ok(study.send(*(results := results_of(study, wave))))
    return {"wave": wave, "results": results, "estimate": study.get("/estimate")}


def later_changes(study, tested):
    """One of the tested withdraws. Then one leaves, one joins, and a few change arm.

    The roster still lists all who withdrew.
    """
    kept = study.listed.drop(study.withdrawn, errors="ignore")
    kept = kept[kept.index.str.lower() != tested[1].lower()]
    rows = pd.concat([kept, study.rows.loc[study.withdrawn]])
    rows.loc["Newcomer"] = study.listed.loc[tested[2]]
    rows["t"] = rows.t.mask(rows.index.isin(tested[3:6]), 1 - rows.t)
    options = study.options | {"amendment": "Records were checked"}
    study.withdraw(tested[0])
    return {
        "withdraw": tested[0],
        "roster": rows.to_csv(),
        "options": options,
        "changes": ok(study.roster(rows.to_csv(), **options))["changes"],
        "estimates": answers(
            study, ["/analysis.csv", *(f"/estimate{each}" for each in ["", *further(study)])]
        ),
    }


def what_follows(study):
    found = {"withdrawn": list(study.withdrawn), "lab_files": study.lab_files}
    found["next"] = next_wave(study)
    tested = found["next"]["wave"]["samples"]
    if tested and study.schema >= AMENDMENTS:
        found["later"] = later_changes(study, tested)
    return found


class Release:
    def __init__(self, source):
        self.source = source.resolve()
        where = "import core, migrations, service as s; "
        where += "print(*core.__path__, *migrations.__path__, *s.__path__, sep='\\n')"
        found = subprocess.check_output([sys.executable, "-c", where], cwd=source, text=True)
        if {Path(line).parent for line in found.splitlines()} != {self.source}:
            raise SystemExit(f"{source} would run code that is not its own:\n{found}")

    @contextmanager
    def serving(self, file):
        with Server(f"sqlite:///{file}", cwd=self.source) as server, server.client() as self.api:
            with closing(sqlite3.connect(file)) as database:
                [(self.schema,)] = database.execute("SELECT version_num FROM alembic_version")
            yield

    def build(self):
        for self.building, (since, build) in STUDIES.items():
            if self.schema >= since:
                yield self.building, build(self)

    def resume(self, studies, file):
        """What it answers from a copy of the file, and when each study goes on."""
        with TemporaryDirectory() as folder, self.serving(shutil.copy(file, folder)):
            for study in studies.values():
                study.api, study.schema = self.api, self.schema
            return {name: as_it_stands(each) | what_follows(each) for name, each in studies.items()}


def main(release, successor=None):
    with TemporaryDirectory() as folder:
        live, stored = Path(folder, "live.db"), Path(folder, "stored.db")
        with release.serving(live):
            if (RELEASES / f"{release.schema}.json.gz").exists():
                raise SystemExit(f"Schema {release.schema} is frozen already.")
            if release.schema < AMENDMENTS and not successor:
                raise SystemExit("Give the folder of 0.2.0 too.")
            studies = dict(release.build())
            for study in studies.values():
                as_it_stands(study)  # so that its fits are stored, as in a database in use
        with closing(sqlite3.connect(live)) as database:
            database.execute("VACUUM INTO ?", [str(stored)])
        frozen = release.resume(studies, stored)
        if successor:
            upgraded = successor.resume(studies, stored)
            frozen = {name: upgraded[name] | {"originally": own} for name, own in frozen.items()}
        contents = {"sqlite": stored.read_bytes(), "json": json.dumps(frozen).encode()}
    for kind, content in contents.items():
        (RELEASES / f"{release.schema}.{kind}.gz").write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    main(*(Release(Path(folder)) for folder in sys.argv[1:]))
