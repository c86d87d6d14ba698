import io
import json

import pytest

from service.errors import InvalidInput
from service.readers.formats import read_calls
from service.readers.records import CallOptions
from service.readers.source import Upload, opened
from tests.lab_files import ABSENT, PRESENT, bundle, concept, observation

SPECIMEN = {"resourceType": "Specimen", "id": "s", "identifier": [{"value": "Tube 7"}]}


def read(document, marker=None):
    text = document if isinstance(document, str) else json.dumps(document)
    with opened(Upload(io.BytesIO(text.encode()))) as source:
        return read_calls(source, CallOptions(marker)).calls


def report(status, *contained, **others):
    return {"resourceType": "DiagnosticReport", "status": status, "contained": contained, **others}


def about(**references):
    return observation(None, PRESENT, **references)


@pytest.mark.parametrize(
    "document",
    [
        about(specimen={"reference": "https://lab.example/Specimen/Tube 7/_history/2"}),
        about(specimen={"display": "Tube 7"}, subject={"reference": "Patient/other"}),
        about(subject={"reference": "Patient/Tube 7"}),
        about(specimen={"reference": "#s"}, contained=[SPECIMEN]),
        bundle(about(specimen={"reference": "Specimen/s"}), SPECIMEN),
        bundle(SPECIMEN, about(specimen={"reference": "urn:uuid:0"})),
        report("final", about(), SPECIMEN, specimen=[{"reference": "#s"}]),
    ],
    ids=range(7),
)
def test_the_sample_is_found_however_it_is_named(document):
    assert [call.sample_id for call in read(document)] == ["Tube 7"]


@pytest.mark.parametrize(
    ("status", "action", "skip"),
    [
        ("final", "result", None),
        ("appended", "result", None),
        ("partial", "result", "not final"),
        ("preliminary", "result", "not final"),
        ("corrected", "correction", None),
        ("entered-in-error", "retraction", None),
    ],
)
def test_a_reports_status_governs_its_observations(status, action, skip):
    [call] = read(
        bundle(observation("A", PRESENT), report(status, result=[{"reference": "urn:uuid:0"}]))
    )
    assert (call.action, call.skip) == (action, skip)


def test_an_absent_value_is_a_failed_test():
    [call] = read(observation("A", None, dataAbsentReason=concept("error")))
    assert (call.spellings, call.skip) == ((), None)


def test_a_genotype_outranks_the_variants_behind_it():
    genotype = observation("A", "*1/*4", code=concept("84413-4"))
    [call] = read(bundle(observation("A", PRESENT), genotype), "m1")
    assert call.spellings == ("*1/*4",)


def test_a_marker_chooses_among_genes():
    document = bundle(observation("A", PRESENT, gene="IDH1"), observation("A", ABSENT, gene="TP53"))
    assert [call.zygosity for call in read(document, "tp53")] == ["absent"]


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (observation("A", PRESENT, code=concept("1234-5")), "No Observation holds"),
        (report("final"), "No Observation holds"),
        (about(), "no specimen or subject"),
        (observation("A", PRESENT, status="done"), "body.status"),
        (observation("A", PRESENT, component="x"), "body.component"),
        (
            json.loads(
                bundle(observation("A", PRESENT, gene="a"), observation("B", ABSENT, gene="b"))
            ),
            "several markers",
        ),
        (bundle(observation("A", PRESENT, resourceType="observation")), "resourceType"),
        ({"results": []}, "not FHIR"),
        ('{"resourceType": ', "JSON"),
    ],
    ids=range(9),
)
def test_an_unusable_document_is_refused_with_its_cause(document, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(document)
