"""Tell a lab file's format from its bytes. A new format is one more module in FORMATS."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from core.notices import Listing, Notice
from core.tables import listing
from service import limits
from service.errors import InvalidInput
from service.readers import archive
from service.readers.fhir import fhir_file
from service.readers.records import CallOptions, Found, Markers, Who, marker_error
from service.readers.source import Source
from service.readers.tables import call_table, maf, one_pass
from service.readers.vcf import vcf_file
from service.wording.voices import Sentence

Reader = Callable[[Iterable[Source], Markers], None]

FORMATS = ((vcf_file.recognises, vcf_file.read), (fhir_file.recognises, fhir_file.read))


def read_calls(source: Source, options: CallOptions) -> Found:
    return read_panel(source, [options])[0]


def read_panel(source: Source, markers: Sequence[CallOptions]) -> list[Found]:
    """In one pass. The file may lack some of the markers, unless it lists only variants."""
    most = min(limits.RESULTS_IN_BATCH, limits.CALLS_IN_PANEL_FILE // len(markers))
    parts = [(options, Found(most=most)) for options in markers]
    guessed = _read(source, parts)
    by_id = (own for _, found in parts for gene, own in found.symbols.items() if gene)
    if renamed := maf.other_symbols(by_id, (str(options.marker) for options in markers)):
        # Only the last row can show a gene's other symbols.
        parts = [(replace(options, renamed=renamed), Found(most=most)) for options in markers]
        guessed = _read(source, parts)
        pairs = [f"{other} as {gene}" for other, gene in renamed.items()]
        parts[0][1].notices.append(Notice("gene_renamed", genes=Listing(pairs)))
    for options, found in parts:
        implied = options.unlisted and found.format and (found.covered or options.sample_id)
        found.absent = not (found.calls or implied)
    none = all(found.absent for _, found in parts)
    for options, found in parts:
        if not found.absent:
            _finish(found, options, guessed)
        # Storing only the markers that someone carries would bias the estimate.
        elif none or found.variants_only:
            if found.markers:
                raise marker_error(options.marker, list(found.markers))
            raise InvalidInput.at("body", "The file has a header and no calls.")
    return [found for _, found in parts]


def _read(source: Source, parts: Markers) -> list[Source]:
    """Gives a file whose encoding was guessed, if there is one."""
    (options, account), guessed = parts[0], list[Source]()
    if options.unlisted and (options.measured or not options.marker):
        raise InvalidInput.at(
            "unlisted", Sentence("It needs a {@`marker`}, and a confounder with levels.")
        )
    if options.blank and options.measured:
        raise InvalidInput.at("blank", "It needs a confounder with levels.")
    with archive.members(source, account) as members:
        first = next(members)
        read = _reader(first)
        if options.measured and read is not one_pass.read:
            raise InvalidInput.at(
                "body", "A measure comes in a table or as JSON, not in VCF or FHIR."
            )
        if options.keep_where and read is not one_pass.read:
            raise InvalidInput.at("keep_where", "It is for the rows of a table, not VCF or FHIR.")
        if read is not fhir_file.read or len(parts) == 1:
            sources = _all_alike(chain([first], members), read, guessed)
            read(_announced(sources, [found for _, found in parts]), parts)
            return guessed
    # FHIR resources refer to one another across files, so each marker has a pass of its own.
    return [each for part in parts for each in _read(source, [part])]


def _announced(sources: Iterable[Source], parts: Sequence[Found]) -> Iterator[Source]:
    """The first is told which of a zip's files is being read, and this tells the others."""
    first = parts[0]
    for source in sources:
        for each in parts[1:]:
            each.file, each.files, each.ignored_files = first.file, first.files, first.ignored_files
        yield source


def _finish(found: Found, options: CallOptions, guessed: list[Source]) -> None:
    for each in guessed[:1]:
        found.notices += each.notices(t for c in found.calls for t in (c.sample_id, *c.spellings))
    if options.sample_id:
        _attribute(found, options.sample_id)


def _reader(source: Source) -> Reader:
    if re.match(r"<\?xml|<[A-Z]\w+ xmlns|\[\s*\{", source.start):
        raise InvalidInput.at(
            "body",
            "XML and JSON lists are not read. Send a table, a VCF, or FHIR as a JSON Bundle.",
        )
    return next((read for recognises, read in FORMATS if recognises(source)), one_pass.read)


def _all_alike(sources: Iterable[Source], read: Reader, guessed: list[Source]) -> Iterator[Source]:
    for source in sources:
        if _reader(source) is not read:
            raise InvalidInput.at("body", "The files in a zip must all be of one format.")
        if source.guessed:
            guessed[:] = [source]
        yield source


def _attribute(found: Found, sample_id: str) -> None:
    """The file is one person's. Its own name for them is kept, so that a mix-up can be told."""
    counted = [call.who for call in found.calls if call.skip != call_table.CONTROL]
    names = list(
        dict.fromkeys(who.sample_id for who in (*counted, *found.covered) if who.sample_id)
    )
    if len(names) > 1:
        raise InvalidInput.at(
            "sample_id",
            Sentence(
                "This is for one person's file, which has {names}. Drop it, or in a VCF "
                "choose the person's column with {@`value_column`}.",
                names=listing(list(map(repr, names))),
            ),
        )
    who = Who(sample_id, names[0] if names else None)
    found.calls = [c if c.skip == call_table.CONTROL else c._replace(who=who) for c in found.calls]
    found.covered = {who: None}
