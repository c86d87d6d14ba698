"""Rosters from SPSS, Stata and SAS."""

import gzip
import io

import pandas as pd
import pyreadstat
import pytest

from service import limits
from service.readers.rosters import dataset_to_csv, datasets
from tests.service.test_forms import hidden, send
from tests.support import Study, groups, ok, refused, sums

PEOPLE = pd.DataFrame(
    {
        "id": [1.0, 2, 3, 4, 5],
        "y": [0.0, 0, 1, 1, 1],
        "t": [2.0, 1, 2, 1, 1],
        "age": [40.5, 50, 60, 70, 98],
        "site": [1.0, 2, 3, 1, 2],
    }
)
LABELS = {
    "y": {0: "Alive", 1: "Dead"},
    "t": {1: "Yes", 2: "No"},
    "age": {98: "Refused"},
    "site": {1: "Köln", 2: "Lyon", 3: "Oslo"},
}


@pytest.fixture
def written(tmp_path):
    def write(kind, people=PEOPLE, **options):
        getattr(pyreadstat, f"write_{kind}")(people, tmp_path / "data", **options)
        return (tmp_path / "data").read_bytes()

    return write


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_and_declared_missing_codes_are_heeded(stateless, written, kind):
    if kind == "sav":
        content = written(kind, variable_value_labels=LABELS, missing_ranges={"age": [98]})
    else:
        people = PEOPLE.assign(age=[40.5, 50.0, 60.0, 70.0, "a"])
        labels = {name: LABELS[name] for name in ("y", "t", "site")}
        content = written(
            kind, people, variable_value_labels=labels, missing_user_values={"age": ["a"]}
        )
    query = {"outcome_value": "dead"} if kind == "dta" else {}
    receipt = ok(Study(stateless).roster(content, adjust_column=["age", "site"], **query))
    age, site = receipt["columns"]
    assert (receipt["counts"], sums(receipt["read"])) == (groups(1, 1, 1, 2), True)
    assert (age["lowest"], age["highest"], age["missing"]) == (40.5, 70, 1)
    assert site["categories"] == {"Köln": 2, "Lyon": 2, "Oslo": 1}


def test_a_packed_sas_transport_file_is_read(stateless, written):
    receipt = ok(Study(stateless).roster(gzip.compress(written("xport")), treatment_value=1))
    assert (receipt["counts"], receipt["read"]["format"]) == (groups(1, 1, 1, 2), "sas")


def test_the_pages_show_labels_and_number_people_without_ids(fresh, written):
    content = written("sav", PEOPLE.drop(columns="id"), variable_value_labels=LABELS)
    review = send(fresh, Study(fresh), "roster", content)
    first = fresh.get(review)
    assert "0 = Alive" in first.text
    choices = {"role-0": "outcome", "role-1": "treatment", "number_rows": "true"}
    assert "5 people" in fresh.post(review, data=hidden(first) | choices).text


def test_a_damaged_file_and_a_missing_extra_are_named(stateless, written, monkeypatch):
    content = written("sav")
    assert "SPSS file is damaged" in refused(Study(stateless).roster(content[:-30]))["detail"]
    monkeypatch.setattr(datasets, "find_spec", lambda name: None)
    assert "datasets extra" in refused(Study(stateless).roster(content))["detail"]


@pytest.mark.parametrize("kind", ["sav", "dta", "xport", "por"])
def test_a_data_set_is_read_in_pieces_and_within_the_limits(written, tmp_path, monkeypatch, kind):
    written(kind)
    monkeypatch.setattr(dataset_to_csv, "_CELLS_AT_ONCE", 10)
    assert dataset_to_csv.convert(kind, tmp_path, None, None) == 0
    assert pd.read_csv(tmp_path / "csv").to_numpy().tolist() == PEOPLE.to_numpy().tolist()
    monkeypatch.setattr(limits, "ROWS", 4)
    assert dataset_to_csv.convert(kind, tmp_path, None, None) == dataset_to_csv.TOO_LARGE


TIMED = {"outcome_type": "survival", "time_column": "age", "horizon": 98, "treatment_value": 1}


@pytest.mark.parametrize(
    ("labels", "query", "events"),
    [
        ({0: "Yes", 1: "No"}, {}, 2),
        ({0: "Alive", 1: "Dead"}, {}, 3),
        ({0: "Relapse", 1: "Death"}, {"outcome_value": "relapse", "competing_value": "1"}, 2),
        ({0: "Dead", 1: "Alive"}, {}, None),
        ({0: "Case", 1: "Control"}, {}, None),
        ({0: "Relapse", 1: "No relapse"}, {}, None),
    ],
)
def test_a_survival_outcome_goes_by_its_labels(stateless, written, labels, query, events):
    people = PEOPLE.assign(age=[40.5, 98, 60, 98, 50], t=[2.0, 1, 2, 2, 1])
    answer = Study(stateless).roster(
        written("dta", people, variable_value_labels={"y": labels}), **TIMED | query
    )
    if events is None:
        assert "`outcome_value`" in refused(answer)["detail"]
    else:
        assert ok(answer)["counts"]["y1t0"] + ok(answer)["counts"]["y1t1"] == events


def test_labels_that_settle_nothing_are_pointed_out(stateless, written):
    labels = {
        "y": {0: "Home", 1: "Hospital"},
        "site": {1: "Köln", 2: "Lyon"},
        "age": {98: "Don't know/Not sure"},
    }
    content = written("sav", variable_value_labels=labels)
    receipt = ok(Study(stateless).roster(content, treatment_value=1, adjust_column=["age", "site"]))
    said = [each["message"] for each in receipt["warnings"] if each["code"] == "value_labels"]
    assert ["'Hospital' counts as outcome = 1" in said[0], "category_column" in said[1]] == [1, 1]
    assert (len(said), receipt["columns"][0]["highest"]) == (2, 70)


def stata(people, **options):
    people.to_stata(file := io.BytesIO(), write_index=False, **options)
    return file.getvalue()


def stored_ids(study):
    return sorted(i for run in study.get("/export")["roster"] for i in run["sample_ids"])


def test_ids_are_as_the_program_shows_them(stateless, written):
    names = ["A-1", "A-7", "B-2", "B-3", "C-9"]
    for content, ids in (
        (written("dta", variable_value_labels={"id": dict(enumerate(names, 1))}), names),
        (written("sav", variable_format={"id": "N3"}), ["001", "002", "003", "004", "005"]),
        (written("xport", PEOPLE[["y", "t"]].assign(STUDYID="T1", USUBJID=names)), names),
    ):
        ok((study := Study(stateless)).roster(content, treatment_value=1))
        assert stored_ids(study) == ids


@pytest.mark.parametrize(("first", "kind"), [(2e7, "float32"), (7e17, "float64")])
def test_ids_that_their_type_may_have_rounded_are_refused(stateless, first, kind):
    content = stata(PEOPLE.assign(id=(first + 1001 * PEOPLE.id).astype(kind)))
    assert "rounded" in refused(Study(stateless).roster(content, treatment_value=1))["detail"]


def test_single_precision_keeps_a_missing_code(stateless):
    content = stata(PEOPLE.assign(age=PEOPLE.age.replace(98, 99.9).astype("float32")))
    query = {"treatment_value": 1, "adjust_column": "age", "missing_value": "99.9"}
    assert ok(Study(stateless).roster(content, **query))["columns"][0]["highest"] == 70


def test_a_column_that_cannot_be_read_matters_only_if_it_is_used(stateless, written):
    content = written("dta", PEOPLE.assign(age=1e9), variable_format={"age": "%td"})
    ok(Study(stateless).roster(content, treatment_value=1))
    answer = Study(stateless).roster(content, treatment_value=1, adjust_column="age")
    assert "column age: This has an impossible date" in refused(answer)["detail"]


def test_an_encoding_goes_by_any_of_its_names(stateless):
    content = stata(PEOPLE.assign(id=list("ÅÖÜßé")), version=114)
    ok((study := Study(stateless)).roster(content, treatment_value=1, encoding="latin-1"))
    assert stored_ids(study) == sorted("ÅÖÜßé")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_may_hold_several_tables(stateless, written, version):
    sites, first, later = (
        written("xport", rows, table_name=name, file_format_version=version)
        for name, rows in (("SITES", PEOPLE[["site"]]), ("FIRST", PEOPLE), ("LATER", PEOPLE[:4]))
    )
    two, study = sites + first[240:], Study(stateless)
    assert ok(study.roster(two, treatment_value=1))["read"]["sheet"] == "FIRST"
    assert "'FIRST', 'LATER'" in refused(study.roster(two + later[240:]))["detail"]
    assert ok(study.roster(two + later[240:], treatment_value=1, sheet="first"))["samples"] == 5
