"""Every sentence, for each role. An exposure has no treatment, and an outcome no confounder."""

from service.wording import advice, checks, warnings
from service.wording.warnings import Catalogue

_USUAL = {**warnings.OF_ESTIMATES, **warnings.OF_PLANS, **warnings.OF_INPUT, **advice.ADVICE}
_USUAL |= checks.OF_CHECKS


def _reworded(phrases: dict[str, str]) -> Catalogue:
    """Every sentence, with each of these phrases replaced, in order."""

    def said(text: str) -> str:
        for usual, own in phrases.items():
            text = text.replace(usual, own)
        return text

    return {
        key: said(entry) if isinstance(entry, str) else (said(entry[0]), said(entry[1]))
        for key, entry in _USUAL.items()
    }


_EXPOSURE = _reworded(
    {
        "The effect of the treatment or of the confounder": "The exposure's effect",
        "the treatment's effect": "the exposure's effect",
        "the confounder's own effect": "the exposure's effect",
        "confounder": "exposure",
        "that was measured before treatment": "that was not caused by the exposure",
        "Name one that was measured later": "Name one that was caused by it",
        "If it was measured later": "If it was caused by it",
        "related to treatment or outcome": "related to exposure or outcome",
        "the treatment, the strata": "the strata",
        "their own treatment and outcome": "their own outcome",
        "people in one arm": "people",
        "of the {arm} are": "people are",
        "the risk of the {arm}": "the risk",
        "an arm's follow-up": "follow-up",
        "{arm:if Among the {arm}, rows}{arm:unless Rows}": "Rows",
    }
) | {
    "part.thin_level": "Level {level!r} has {results:#result}, and a figure takes {least}.",
    "part.one_outcome": "Those with level {level!r} all have the same outcome, or nearly, so no "
    "interval can be given.",
    "part.one_outcome_arm": "Everyone has the same outcome, so no interval can be given.",
    "part.level_lacking": "{percent:.0f}% of the cohort is in strata where nobody is known to have "
    "one of the two levels, so the risk if everyone had it cannot be told.",
    "figure.arm": "the {scale} at one of the two levels",
}
_OUTCOME = _reworded(
    {
        "The effect of the treatment or of the confounder": "The treatment's effect",
        "The confounder acts differently": "The record errs differently",
        "what is expected of the confounder": "the guess at the record's errors",
        "what you expect of the confounder": "how well you expect the record to agree",
        "what was expected of the confounder": "what was expected of the record",
        "some of the confounders simulated": "some of the records simulated",
        "the confounder": "the true outcome",
        "depends on the level": "depends on the true outcome",
    }
)
SENTENCES: dict[str, Catalogue] = {"confounder": _USUAL, "exposure": _EXPOSURE, "outcome": _OUTCOME}
