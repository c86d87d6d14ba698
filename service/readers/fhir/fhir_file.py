"""Calls from FHIR R4: an Observation, a Bundle, a DiagnosticReport, or NDJSON of them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from core.notices import Notice
from service import limits
from service.errors import Fault, InvalidInput, TooLarge
from service.readers.fhir.findings import GENE, GENOTYPE, POSITION, VARIANT, Finding, Meaning
from service.readers.fhir.resources import Document, Link, Resource, local_path
from service.readers.fhir.status import WITHDRAWN, Statuses
from service.readers.records import (
    ANOTHER_MARKER,
    NOT_FINAL,
    Call,
    CallOptions,
    Found,
    Markers,
    Who,
    marker_error,
)
from service.readers.sites import Site
from service.readers.source import Source
from service.readers.values import plain
from service.wording.voices import Sentence

_FORMS = {"dbSNP": r"^rs\d+$", "HGNC": "^hgnc:", "code": r"^\d+$"}
_FORMS |= {kind: rf"\b{kind}\." for kind in "cgp"}
_GENETIC_REPORTS = {"51969-4", "81247-9"}
# The region studied, and the overall interpretation.
_BESIDE_VARIANTS = {"53041-0", "51968-6"}


class _Said(NamedTuple):
    id: str | None
    finding: Finding
    call: Call

    @property
    def tested(self) -> tuple[bool, frozenset[str]]:
        return self.finding.is_genotype, self.finding.all_names


def recognises(source: Source) -> bool:
    return source.start.startswith("{")


def read(sources: Iterable[Source], markers: Markers) -> None:
    [(options, found)] = markers
    found.format, found.unit = "fhir", "resources"
    document = _parsed(sources)
    found.total = len(document.resources)
    _check_pages(document, options, found)
    reading, by_sample = _Reading(document, options), defaultdict[str, list[_Said]](list)
    findings = list(dict.fromkeys(each.finding for each in document.resources if each.finding))
    chosen = _select(findings, options, found)
    unclear = _unclear(findings, chosen, options)
    for record, resource in enumerate(document.resources):
        finding = resource.finding
        if finding and (finding in chosen or finding in unclear):
            call = reading.call(record, resource, finding, vague=finding in unclear)
            by_sample[call.sample_id].append(_Said(resource.id, finding, call))
            continue
        found.passed[ANOTHER_MARKER if finding else "not an Observation"] += 1
        if who := reading.covered(resource):
            found.cover(who)
    for said in by_sample.values():
        standing = _standing([each for each in said if each.finding in chosen] or said)
        found.passed["outranked in the same file"] += len(said) - len(standing)
        for each in standing:
            found.add(each.call)
    found.marker_seen = bool(chosen)


def _parsed(sources: Iterable[Source]) -> Document:
    document, size = Document(), 0
    for source in sources:
        if (size := size + source.size) > limits.FHIR_BYTES:
            raise TooLarge(
                f"FHIR may be at most {limits.FHIR_BYTES // limits.MEBIBYTE} MiB a time."
            )
        with source.text() as text:
            document.take(text.read(), source.name or "body")
    return document


def _check_pages(document: Document, options: CallOptions, found: Found) -> None:
    if any(each.has_next_page for each in document.resources):
        message = "This Bundle is one page of several, and the next was not fetched."
        if options.unlisted:
            raise InvalidInput.at("unlisted", f"{message} A sample's variant may be there.")
        found.notices.append(Notice("more_pages"))


def _select(findings: list[Finding], options: CallOptions, found: Found) -> set[Finding]:
    genetic = [each for each in findings if each.is_genetic]
    tested = defaultdict(list)
    for code, names in (marker for each in genetic for marker in each.markers):
        tested[code].append(set(names))
        found.see(names[0])
    if options.marker and (tested or not genetic or not options.marker_optional):
        site = Site.of(options.marker)
        chosen = {each for each in findings if each.concerns(options.marker, site)}
        if not chosen and genetic and not options.unlisted:
            raise marker_error(options.marker, list(found.markers))
    else:
        chosen = set(genetic)
        if not all(set.intersection(*names) for names in tested.values()):
            raise marker_error(None, list(found.markers))
    if not chosen and not options.unlisted:
        raise InvalidInput.at(
            "body",
            Sentence(
                "No Observation holds a variant assessment (LOINC {variant}) or a genotype "
                "({genotype}). To read another kind, give its code as {@`marker`}.",
                variant=VARIANT,
                genotype=GENOTYPE,
            ),
        )
    return chosen


def _unclear(findings: list[Finding], chosen: set[Finding], options: CallOptions) -> set[Finding]:
    """Those that may be of the marker: they name only its gene, or name a variant another way."""
    genes = {gene for each in chosen for gene in each.names(of_gene=True)}
    form = _form(options.marker or "")

    def may_be(finding: Finding) -> bool:
        own = finding.names(of_gene=True)
        if _is_gene(finding) and own & genes:
            return True
        names = own if form == "gene" else finding.names(of_gene=False)
        comparable = form in map(_form, names) or (own and genes and not own & genes)
        return options.unlisted and not comparable

    return {each for each in findings if each.is_genetic and may_be(each)} - chosen


def _form(name: str) -> str:
    """Only names of one form can be told apart."""
    if Site.of(name) and not name.lower().startswith("hgnc"):
        return POSITION
    return next(
        (form for form, pattern in _FORMS.items() if re.search(pattern, plain(name))), "gene"
    )


class _Reading:
    def __init__(self, document: Document, options: CallOptions) -> None:
        self.document, self.options, self.statuses = document, options, Statuses(document)
        alleles = tuple(each.upper() for each in options.words.alleles)
        bases = alleles if all(re.fullmatch("[ACGT]+", each) for each in alleles) else ()
        self.meaning = cache(lambda finding: finding.meaning(bases))

    def call(self, record: int, resource: Resource, finding: Finding, vague: bool) -> Call:
        action, status, holders = self.statuses.of(resource)
        meaning: Meaning = self.meaning(finding)
        if (who := self._who(resource, holders)) is None:
            cause = "This Observation names no specimen or subject."
            raise InvalidInput.at(f"{resource.path}.specimen", cause)
        skip = meaning.skip
        # Nothing found in a whole gene speaks for each of its variants; something found does not.
        if vague and meaning.spellings and (meaning.zygosity != "absent" or not _is_gene(finding)):
            skip = "may be of another variant"
        if action == "retraction":
            skip = skip if finding.has_value else None
        elif action is None:
            skip = NOT_FINAL
        elif self.statuses.rests_on_doubt(resource):
            skip = "derived from an Observation that does not stand"
        elif resource.specimen and any(
            each.status == WITHDRAWN
            for each in self.document.follow(resource, resource.specimen.target)
        ):
            skip = "its specimen was entered in error"
        place, reason = Fault("", resource.path), f"FHIR status {status}"
        return Call(record, place, who, *meaning[:2], action or "result", reason, skip)

    def covered(self, resource: Resource) -> Who | None:
        """Whom a genetic result that stands is about, or with `unlisted` a report of no variant."""
        genetic = resource.finding and resource.finding.is_genetic
        if not genetic and not (self.options.unlisted and self._is_empty_report(resource)):
            return None
        try:
            action, _, holders = self.statuses.of(resource)
            return self._who(resource, holders) if action in ("result", "correction") else None
        except InvalidInput:
            if self.options.unlisted:
                raise
            return None

    def _is_empty_report(self, resource: Resource) -> bool:
        members = [self.document.follow(resource, target) for target in resource.members]
        if not all(members):
            cause = "A result that it lists is not in the file, and may be the variant."
            raise InvalidInput.at(resource.path, cause)
        findings = [e.finding for found in (*members, resource.inside) for e in found if e.finding]
        beside = all(_BESIDE_VARIANTS & set(each.codes) for each in findings)
        return beside and bool(_GENETIC_REPORTS & set(resource.codes))

    def _who(self, resource: Resource, holders: tuple[Resource, ...]) -> Who | None:
        """The specimen if there is one, and otherwise the subject."""
        for part in ("specimen", "subject"):
            for origins in ([resource], holders):
                links = [(each, link) for each in origins if (link := getattr(each, part))]
                names = {who.sample_id: who for each in links for who in self._named(*each)}
                if len(names) > 1:
                    cause = f"It could be any of {', '.join(map(repr, list(names)[:5]))}."
                    raise InvalidInput.at(f"{resource.path}.{part}", cause)
                if names:
                    return names.popitem()[1]
        return Who("") if self.options.sample_id else None

    def _named(self, origin: Resource, link: Link) -> list[Who]:
        if link.identifier:
            return [Who(link.identifier)]
        named, own_id = [], local_path(link.target)[-1]
        for target in self.document.follow(origin, link.target):
            if target.kind in ("Specimen", "Patient"):
                target.require_sound()
                target.require_unmodified()
                named.append(Who(*target.names) if target.names else Who(target.id or own_id))
        return named or [Who(name) for name in [own_id or link.display] if name]


def _is_gene(finding: Finding) -> bool:
    return [code for code, _ in finding.markers] == [GENE]


def _standing(said: list[_Said]) -> list[_Said]:
    """One sample's Observations, less those that others in the same file outrank."""
    if len(said) == 1:
        return said
    acting = [each for each in said if not each.call.skip]
    revised = {each.id for each in acting if each.call.action != "result"} - {None}
    withdrawn = {each.id for each in acting if each.call.action == "retraction"} - {None}
    corrected = {each.tested for each in acting if each.call.action == "correction"}

    def outdated(each: _Said) -> bool:
        if each.call.action == "result":
            return each.id in revised or each.tested in corrected
        return each.call.action == "correction" and each.id in withdrawn

    said = [each for each in said if not outdated(each)]
    live = [each for each in said if not each.call.skip and each.call.action != "retraction"]
    # A genotype sums up the variants that it was derived from.
    if any(each.finding.is_genotype for each in live):
        return [each for each in said if each.finding.is_genotype]
    # Over a gene's variants, one that is found decides. Failing that, so does one that failed.
    answered = {each.tested for each in live if each.call.spellings}
    doubted = any(each.tested not in answered for each in live)
    carried = {each.tested for each in live if each.call.zygosity not in (None, "absent")}
    if all(each.finding.names(of_gene=False) for each in live) and carried:
        return [
            e for e in said if e not in live or e.call.zygosity != "absent" or e.tested in carried
        ]
    if doubted and not carried:
        return [each for each in said if each not in live or each.call.zygosity != "absent"]
    return said
