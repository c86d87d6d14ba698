"""A report's Methods: `sentences` has the words, and `describing` says which apply to a study."""

from dataclasses import dataclass

from service.pages.report.methods.describing import PARAGRAPHS
from service.pages.report.methods.facts import Facts
from service.pages.report.methods.protocol import shown
from service.pages.report.methods.references import REFERENCES
from service.pages.report.methods.sentences import BY_ROLE, SENTENCES, WORDS
from service.wording.voices import API

__all__ = ["Facts", "Methods", "shown", "write"]


@dataclass(frozen=True)
class Methods:
    """Under each heading, the sentences as their key and their text."""

    paragraphs: dict[str, list[tuple[str, str]]]
    references: list[str]


def write(facts: Facts) -> Methods:
    role = facts.study.spec.role
    own = SENTENCES | BY_ROLE.get(role, {})
    paragraphs = {
        heading: [
            (key, API.format(own[key], **WORDS[role] | values)) for key, values in describe(facts)
        ]
        for heading, describe in PARAGRAPHS.items()
    }
    used = " ".join(own[key] for sentences in paragraphs.values() for key, _ in sentences)
    return Methods(paragraphs, [work for cited, work in REFERENCES.items() if cited in used])
