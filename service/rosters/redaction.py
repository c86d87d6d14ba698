"""Taking withdrawn people out of free text, and out of the answers that are kept for retries."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

WITHDRAWN = "[withdrawn]"
_AS_ID = re.compile(r"(?i)\b(id|sample|specimen|subject|patient|participant|person)[ :#'\"]*$")


@dataclass(frozen=True)
class Redaction:
    """`strata` are those that the roster still has."""

    ids: Collection[str]
    strata: Collection[str]

    def text(self, text: str) -> str:
        """A number is struck only where it is called an id: 12 may be a protocol's section."""

        def struck(match: re.Match[str]) -> str:
            is_bare = not any(map(str.isalpha, match[0]))
            return match[0] if is_bare and not _AS_ID.search(text[: match.start()]) else WITHDRAWN

        return named.sub(struck, text) if (named := self._named(text)) else text

    def mentions(self, text: str) -> bool:
        return bool((named := self._named(text)) and named.search(text))

    def _named(self, text: str) -> re.Pattern[str] | None:
        """An id counts in any letter case, unless it is only part of a longer word or number."""
        lower = text.lower()
        if not (found := [each for each in self.ids if each.lower() in lower]):
            return None
        names = "|".join(map(re.escape, sorted(found, key=len, reverse=True)))
        return re.compile(rf"(?<![^\W_])(?:{names})(?![^\W_])", re.IGNORECASE)

    def answer(self, body: str) -> str:
        """It keeps its shape and its counts. The values that were seen in a file go."""
        answer: dict[str, Any] = json.loads(body)
        for part in (answer, *answer.get("skipped", ())):
            for name in ("samples", "sample_ids"):
                if isinstance(part.get(name), list):
                    part[name] = [each for each in part[name] if each not in self.ids]
        if "columns" in answer:
            answer |= {"columns": [], "values": None, "outcome": None, "warnings": []}
        if "read" in answer:
            answer["read"] = None
        if answer.get("strata"):
            answer["strata"] = [each for each in answer["strata"] if each["name"] in self.strata]
        if warnings := answer.get("warnings"):
            answer["warnings"] = [w for w in warnings if not self.mentions(w["message"])]
        return json.dumps(answer)
