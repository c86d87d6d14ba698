"""The results that come with a roster, as a wave before the first: their design, checked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sqlalchemy import Connection

from core.cells import group_of
from core.notices import Group, Notice
from core.sampling.elsewhere import MOST_STRATA, Elsewhere, is_design_weight, sampling_fractions
from core.sampling.inclusion import NEAR_ZERO
from core.tables import Bools, Floats, Ints
from service.errors import InvalidInput
from service.rosters.intake import Intake
from service.storage import blocks, samples
from service.studies import elsewhere
from service.studies.elsewhere import DrawnElsewhere
from service.studies.study import Study
from service.wording.voices import Sentence, Text

_IF_MISSING = Sentence(
    "Check the column, and that the roster is the whole cohort. If some who were chosen have no "
    "result, write “failed” for them, or give the design as {@drawn_within_column}."
)
_NOBODY_LEFT_OUT = (
    "Every row has a result or a failed test, so this is no sample of a cohort. The roster must "
    "also list those who were not chosen, with a blank result: “.”, “?” and “missing” are read as "
    "failed tests. If the whole cohort was tested, give no design."
)


@dataclass(frozen=True)
class FirstWave:
    """Its arrays are over a roster's rows. `drawn_here` marks those whom the study's waves drew.

    An amendment has `changed` so many people's probabilities. It has `kept` so many where its own
    strata would give others.
    """

    design: DrawnElsewhere | None
    sample: Elsewhere
    drawn_here: Bools
    changed: int = 0
    kept: int = 0

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(None, elsewhere.unpacked({}, size), np.zeros(size, np.bool_))

    @classmethod
    def stored(cls, tx: Connection, study: Study, rows: Ints) -> Self:
        """For an amendment. `rows` has each of the study's people's row in it, or −1."""
        key, listed = study.row.key, np.flatnonzero(rows >= 0)
        who = listed[np.argsort(rows[listed])]
        sample = elsewhere.unpacked(blocks.read(tx, key, elsewhere.OWNER), len(rows)).of(who)
        drawn_here = np.isin(who, [each.person for each in samples.touched(tx, key) if each.wave])
        return cls(study.roster.drawn_elsewhere, sample, drawn_here)

    def stated(self, design: DrawnElsewhere | None, intake: Intake) -> Self:
        """With the design that this roster gives, if it gives one."""
        if design is None:
            return self
        drawn, given = (
            self.sample.drawn | _known(intake) & ~self.drawn_here,
            intake.parsed.quantities,
        )
        if not drawn.any():
            message = Sentence(
                "The design is that of known results: give a {@result_column} with some."
            )
            raise InvalidInput.at("result_column", message)
        if drawn.all() and not design.probability_column:
            raise InvalidInput.at("drawn_within_column", _NOBODY_LEFT_OUT)
        if design.probability_column:
            stated = given["probability"].values
            # Those whom the draw could hardly have reached wait for a wave, as at 0.
            sample = Elsewhere(drawn, stated * (drawn | (stated > NEAR_ZERO / len(stated))))
            _require_plausible(sample, intake)
            found = replace(self, sample=sample)
        else:
            found = self._within(given["drawn_within"].values.astype(np.int64), drawn, design)
        differs = ~np.isclose(found.sample.probability, self.sample.probability, 1e-9, 0)
        return replace(
            found, design=design, changed=int((differs | (drawn != self.sample.drawn)).sum())
        )

    def notices(self, intake: Intake) -> Iterator[Notice]:
        if (
            self.design
            and (waiting := int((self.sample.probability == 0).sum()))
            and not self.drawn_here.any()
        ):
            yield Notice("not_yet_sampled.elsewhere", people=waiting)
        if self.kept:
            yield Notice("design_kept", people=self.kept)
        weight = intake.parsed.quantities.get("weight")
        if weight and is_design_weight(weight.values, _known(intake) & ~self.drawn_here):
            yield Notice("design_weight", column=weight.name)

    def _within(self, stratum: Ints, drawn: Bools, design: DrawnElsewhere) -> Self:
        """The strata may have changed since the draw, as when follow-up goes on.

        So under the same design, and with no further result among them, people keep their
        probabilities, unless the new strata contradict them. Those who had none are a sample of
        their own.
        """
        before, anew = self.sample.probability, sampling_fractions(stratum, drawn)
        rest = before == 0
        largest = np.argsort(-np.bincount(stratum))[:MOST_STRATA]
        still_holds = (
            _alike(design, self.design)
            and (drawn == self.sample.drawn)[~rest].all()
            and all(self.sample.is_plausible((stratum == each) & ~rest) for each in largest)
        )
        if not still_holds:
            return replace(self, sample=Elsewhere(drawn, anew))
        probability: Floats = before.copy()
        probability[rest] = sampling_fractions(stratum[rest], drawn[rest])
        kept = int((~np.isclose(anew, probability, 0.1, 0) & ~rest).sum())
        return replace(self, sample=Elsewhere(drawn, probability), kept=kept)


def _alike(new: DrawnElsewhere, old: DrawnElsewhere | None) -> bool:
    names = [
        {*map(str.casefold, each.drawn_within_column)} for each in (new, old or DrawnElsewhere())
    ]
    return names[0] == names[1]


def _known(intake: Intake) -> Bools:
    return np.isin(np.arange(len(intake.parsed.ids)), list(intake.parsed.known))


def _require_plausible(sample: Elsewhere, intake: Intake) -> None:
    ids, probability, drawn = intake.parsed.ids, sample.probability, sample.drawn

    def refuse(cause: Text) -> InvalidInput:
        message = Sentence("{cause} {cure}", cause=cause, cure=_IF_MISSING)
        return InvalidInput.at("probability_column", message)

    for wrong, what in (
        (drawn & (probability == 0), "0, and a result"),
        (~drawn & (probability == 1), "1, and no result"),
    ):
        if wrong.any():
            said = "{count:#person has|people have} a probability of {what}, such as {id!r}."
            raise refuse(Sentence(said, count=wrong.sum(), what=what, id=ids[wrong.argmax()]))
    parts: list[tuple[Text, Bools]] = [("the cohort", probability >= 0)]
    for band in sample.bands():
        ends = dict.fromkeys(
            f"{end:.3g}" for end in (probability[band].min(), probability[band].max())
        )
        parts.append((f"those with a probability of {' to '.join(ends)}", band))
    for group in range(4):
        parts.append(
            (Sentence("{group}", group=Group(group)), group_of(intake.parsed.cells) == group)
        )
    labels = intake.extras.get("cluster")
    cluster = None if labels is None else np.unique(labels, return_inverse=True)[1]
    for who, among in parts:
        if not sample.is_plausible(among, cluster):
            said = (
                "Of {who}, {tested:,} were tested, where the probabilities give about {sum:,.0f}."
            )
            raise refuse(
                Sentence(said, who=who, tested=drawn[among].sum(), sum=probability[among].sum())
            )
