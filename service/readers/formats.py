"""Tell a lab file's format from its bytes. A new format is one more module in FORMATS."""

import re
from itertools import islice

from service import limits
from service.errors import InvalidInput, TooLarge
from service.readers import call_table, fhir, vcf
from service.readers.records import Call, CallOptions
from service.readers.source import Source

FORMATS = ((vcf.recognises, vcf.read), (fhir.recognises, fhir.read))


def read_calls(source: Source, options: CallOptions) -> list[Call]:
    if re.match(r"<\?xml|<[A-Z]\w+ xmlns|\[\s*\{", source.start):
        raise InvalidInput.at(
            "body",
            "XML and JSON lists are not read. Send a table, a VCF, or FHIR as a JSON Bundle.",
        )
    read = next((read for recognises, read in FORMATS if recognises(source)), call_table.read)
    if options.measured and read is not call_table.read:
        raise InvalidInput.at("body", "A measure comes in a table or as JSON, not in VCF or FHIR.")
    calls = list(islice(read(source, options), limits.RESULTS_IN_BATCH + 1))
    if len(calls) > limits.RESULTS_IN_BATCH:
        raise TooLarge(f"A file may hold {limits.RESULTS_IN_BATCH:,} calls of a marker. Split it.")
    if not calls:
        raise InvalidInput.at("body", "The file has a header and no calls.")
    return calls
