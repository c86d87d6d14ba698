"""An answer for a terminal: the report's own sentences, with options as flags."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from service.analyse import flags
from service.analysis.plans import Plan
from service.fields import WarningMessage
from service.pages.parts.rendering import fragment
from service.wording.voices import API, PageVoice, Text

WIDTH = 100
_OPTIONS = {*flags.STUDY, *flags.ROSTER}
# An option's name may also be a word. So in a sentence it must have an underscore or a value.
_OPTION = re.compile(r"(?<![\w'“.-])(\w+)(=true|=)?")


@dataclass(frozen=True)
class CommandVoice(PageVoice):
    """The API's sentences, in the pages' units."""

    def template(self, entry: str | tuple[str, str]) -> str:
        return API.template(entry)

    def term(self, name: str) -> str:
        bare = name.strip("`")
        return flags.flag(bare) if bare in _OPTIONS else API.term(name)

    def said(self, text: Text) -> str:
        def as_flag(found: re.Match[str]) -> str:
            is_option = found[1] in _OPTIONS and ("_" in found[1] or found[2])
            return flags.flag(found[1]) + " " * (found[2] == "=") if is_option else found[0]

        return _OPTION.sub(as_flag, self(text))


def answer(
    view: dict[str, Any], of_file: Sequence[WarningMessage], plans: dict[int, Plan], advise: bool
) -> str:
    """`view` is the report's, and `plans` are by their number of further tests."""
    estimate, voice = view["estimate"], CommandVoice(**vars(view["voice"]))
    headline = re.findall(r"<p\b.*?</p>", fragment("headline.html", **view), re.S)
    codes = {each.code for each in estimate.warnings}
    warnings = [*estimate.warnings, *(each for each in of_file if each.code not in codes)]
    flow, levels = estimate.flow, ", ".join(view["levels"])
    paragraphs = [
        f"{view['spec'].name}: {flow.in_cohort:,} people, {flow.tested:,} with a result"
        + f" ({levels})" * bool(levels)
        + f". Status: {estimate.status}.",
        *(Markup(each).striptags() for each in headline),
        *(f"Warning. {voice.said(w.message)}" for w in warnings if w.code != "waiting"),
        " ".join(_further(view, plans)),
        voice.said(estimate.progress.message) if advise else "",
    ]
    return "\n\n".join(textwrap.fill(p, WIDTH, break_on_hyphens=False) for p in paragraphs if p)


def _further(view: dict[str, Any], plans: dict[int, Plan]) -> Iterator[str]:
    unit = view["unit"]
    if not plans:
        yield "Nobody is left to test."
    for size, plan in plans.items():
        if (margin := plan.policies.adaptive.epsilon_at_budget) is not None:
            which = (
                f"Testing all the other {size:,}"
                if size == max(plans)
                else f"{size:,} more tests, in adaptive waves,"
            )
            yield f"{which} would give a margin of about ±{unit.figure(margin)} {unit.name}."
