"""Calls from a FHIR R4 Observation, Bundle or DiagnosticReport."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from pydantic_core import from_json

from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.fhir_resources import (
    Identified,
    Node,
    Observation,
    Reference,
    Report,
    local_path,
    walk,
)
from service.readers.records import (
    NO_CALL_GIVEN,
    NOT_FINAL,
    Action,
    Call,
    CallOptions,
    Zygosity,
    marker_error,
)
from service.readers.source import Source
from service.readers.values import plain

# LOINC codes.
VARIANT, GENOTYPE, ALLELIC_STATE = "69548-6", "84413-4", "53034-5"
# Gene, dbSNP id, variant code, and the HGVS names of the DNA, protein and genomic change.
MARKER_COMPONENTS = ("48018-6", "81255-2", "81252-9", "48004-6", "48005-3", "81290-9")
_NO_CALLS = frozenset({"la18198-4", "no call", "la11884-6", "indeterminate"})
_STATES: dict[Zygosity, set[str]] = {
    "absent": {"la9634-2", "absent"},
    "present": {"la9633-4", "present"},
    "heterozygous": {"la6706-1", "heterozygous"},
    "homozygous": {"la6705-3", "homozygous", "la6707-9", "hemizygous"},
}
_ACTIONS: dict[str, Action] = {
    "final": "result",
    "amended": "correction",
    "corrected": "correction",
    "entered-in-error": "retraction",
}
_UNFINISHED = frozenset({"registered", "preliminary", "cancelled", "unknown"})


class _Found(NamedTuple):
    node: Node
    observation: Observation
    markers: dict[str, list[str]]  # by component: the names of what was tested

    @property
    def is_genetic(self) -> bool:
        return bool({VARIANT, GENOTYPE} & set(self.observation.code.words))

    @property
    def is_genotype(self) -> bool:
        return GENOTYPE in self.observation.code.words

    @property
    def tested(self) -> Hashable:
        return self.is_genotype, frozenset(
            name for names in self.markers.values() for name in names
        )

    def concerns(self, marker: str) -> bool:
        names = [name for words in self.markers.values() for name in words if self.is_genetic]
        return plain(marker) in map(plain, names + self.observation.code.words)


def recognises(source: Source) -> bool:
    return source.start.startswith("{")


def read(source: Source, options: CallOptions) -> Iterator[Call]:
    nodes = list(walk(_document(source), "body", {}))
    reports: dict[Node, tuple[Node, Report]] = {}
    for node in (each for each in nodes if each.kind == "DiagnosticReport"):
        report = node.read(Report)
        for member in (*map(node.follow, report.result), *node.contained.values()):
            if member:
                reports[member] = node, report
    found = [_found(node) for node in nodes if node.kind == "Observation"]
    calls = [
        (each, _call(each.node, each.observation, *reports.get(each.node, (each.node, None))))
        for each in _select(found, options)
    ]
    return _standing(calls)


def _standing(calls: list[tuple[_Found, Call]]) -> Iterator[Call]:
    """Leave out the results that others in the same file outrank."""
    acting = [(found, call) for found, call in calls if not call.skip]
    revised = {
        (call.sample_id, found.observation.id) for found, call in acting if call.action != "result"
    }
    withdrawn = {
        (call.sample_id, found.observation.id)
        for found, call in acting
        if call.action == "retraction"
    }
    corrected = {
        (call.sample_id, found.tested) for found, call in acting if call.action == "correction"
    }

    def outdated(found: _Found, call: Call) -> bool:
        own = found.observation.id and (call.sample_id, found.observation.id)
        if call.action == "result":
            return own in revised or (call.sample_id, found.tested) in corrected
        return call.action == "correction" and own in withdrawn

    calls = [each for each in calls if not outdated(*each)]
    # A sample's genotype sums up the variants that it was derived from.
    genotyped = {
        call.sample_id
        for found, call in calls
        if found.is_genotype and not call.skip and call.action != "retraction"
    }
    return (call for found, call in calls if found.is_genotype or call.sample_id not in genotyped)


def _document(source: Source) -> object:
    if source.size > limits.FHIR_BYTES:
        raise TooLarge(f"A FHIR file may be at most {limits.FHIR_BYTES // limits.MEBIBYTE} MiB.")
    with source.text() as text:
        try:
            document = from_json(text.read())
        except ValueError as error:
            raise InvalidInput.at("body", f"Not usable as JSON: {error}.") from None
    if "resourceType" not in document:
        raise InvalidInput.at("body", "This JSON is not FHIR. Send plain results to /results.")
    return document


def _found(node: Node) -> _Found:
    observation = node.read(Observation)
    markers = {
        code: part.words
        for part in observation.component
        for code in part.code.words
        if code in MARKER_COMPONENTS and part.words
    }
    return _Found(node, observation, markers)


def _select(found: list[_Found], options: CallOptions) -> list[_Found]:
    genetic = [each for each in found if each.is_genetic]
    names = list(dict.fromkeys(words[0] for each in genetic for words in each.markers.values()))
    if options.marker and (names or not genetic or not options.marker_optional):
        chosen = [each for each in found if each.concerns(options.marker)]
        if not chosen and genetic:
            raise marker_error(options.marker, names)
    else:
        chosen = genetic
        for code in MARKER_COMPONENTS:
            tested = [set(each.markers[code]) for each in genetic if code in each.markers]
            if tested and not set.intersection(*tested):
                raise marker_error(None, names)
    if not chosen:
        raise InvalidInput.at(
            "body",
            f"No Observation holds a variant assessment (LOINC {VARIANT}) or a genotype "
            f"({GENOTYPE}). To read another kind, give its code as `marker`.",
        )
    return chosen


def _call(node: Node, observation: Observation, holder: Node, report: Report | None) -> Call:
    status = observation.status.lower()
    if status not in _ACTIONS and status not in _UNFINISHED:
        raise InvalidInput.at(f"{node.path}.status", "This is not a status of FHIR R4.")
    overall = report.status.lower() if report else "final"
    if overall == "entered-in-error" or (status == "final" and overall in _ACTIONS):
        status = overall
    action = _ACTIONS.get(status)
    skip = None
    if action is None or (overall in _UNFINISHED and action != "retraction"):
        skip = NOT_FINAL
    elif action != "retraction" and not (observation.words or observation.data_absent_reason):
        skip = NO_CALL_GIVEN
    return Call(
        Fault("", node.path),
        _sample_id(node, observation, holder, report),
        *_value(observation),
        action=action or "result",
        reason=f"FHIR status {status}",
        skip=skip,
    )


def _value(observation: Observation) -> tuple[tuple[str, ...], Zygosity | None]:
    words = observation.words
    if _NO_CALLS & set(map(plain, words)):
        return (), None
    states = _states(words)
    if states == ["present"]:
        parts = [part for part in observation.component if ALLELIC_STATE in part.code.words]
        states = [state for part in parts for state in _states(part.words)] + states
    return (*states, *words), states[0] if states else None


def _states(words: list[str]) -> list[Zygosity]:
    return [state for state, codes in _STATES.items() if codes & set(map(plain, words))]


def _sample_id(node: Node, observation: Observation, holder: Node, report: Report | None) -> str:
    """The specimen if there is one, and otherwise the subject."""
    specimen = report.specimen[0] if report and len(report.specimen) == 1 else None
    for origin, reference in (
        (node, observation.specimen),
        (holder, specimen),
        (node, observation.subject),
        (holder, report.subject if report else None),
    ):
        if reference and (name := _name(origin, reference)):
            return name
    raise InvalidInput.at(f"{node.path}.specimen", "This Observation names no specimen or subject.")


def _name(origin: Node, reference: Reference) -> str | None:
    identifiers = [reference.identifier]
    own_id = local_path(reference.reference or "")[-1]
    if (target := origin.follow(reference)) and target.kind in ("Specimen", "Patient"):
        named = target.read(Identified)
        identifiers += [*named.identifier, named.accession_identifier]
        own_id = named.id or own_id
    values = [each.value for each in identifiers if each]
    return next((name for name in (*values, own_id, reference.display) if name), None)
