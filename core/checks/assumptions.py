"""The figures that every estimate by person reports, and the assumptions that they all rest on."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from core.checks import scores
from core.checks.comparison import Figure, Looser, checked
from core.design import Adjustment, Design
from core.estimate import Estimate
from core.inference.full_data import FullData, Linearised
from core.inference.two_phase import Fitted
from core.notices import Listing, Notice
from core.tables import ARMS

# A bound on time: with more strata, their own effects are not checked.
MOST_STRATA = 10


def with_checks(fitted: Fitted, found: Estimate, looser: Iterable[Looser]) -> Estimate:
    """The `looser` models are those of the tested variable's role."""
    design, kinds = fitted.design, (fitted.question.variable, fitted.people.outcome)
    figures = [*_figures(design, found), *(f for kind in kinds for f in kind.figures(found))]
    aim = Notice("figure.ate")
    if design.estimand != "ate" and found.by_level:
        aim = Notice(f"figure.{design.estimand}", level=_level(found, -1))
    own = [each for each in figures if each.name == aim]
    if design.aim.kind == "ratio" and found.aimed_at(design.estimand, ratio=True):
        own.append(Figure(Notice("figure.ratio"), partial(_log_ratio, design)))
    models = [*(m for kind in kinds for m in kind.looser(fitted)), *looser]
    return checked(fitted, found, (own, [each for each in figures if each.name != aim]), models)


def _figures(design: Design, found: Estimate) -> Iterator[Figure]:
    yield Figure(Notice("figure.ate"), FullData.effect)
    if found.effects and found.effects.att:
        yield Figure(Notice("figure.att"), FullData.effect_on_treated)
    scale = "risk" if found.effects and found.effects.risk_treated else "mean"
    for arm, name in enumerate(ARMS):
        yield Figure(Notice("figure.arm", scale=scale, arm=name), partial(_risk, arm))
    for level, entry in enumerate(found.by_level):
        for kind, of in (("effect", _effect), ("interaction", _interaction), ("z_effect", _z)):
            if getattr(entry, kind):
                name_of = Notice(f"figure.{kind}", level=_level(found, level))
                yield Figure(name_of, partial(of, level))
    for x, effect in enumerate(found.strata if len(found.strata) <= MOST_STRATA else ()):
        if effect:
            yield Figure(Notice("figure.stratum", name=design.names.strata[x]), partial(_within, x))


def _level(found: Estimate, place: int) -> Notice:
    """A measure's values are on the model's scale, so they go by their places."""
    if isinstance(level := found.by_level[place].level, str):
        return Notice("part.level", level=level)
    return Notice("part.value", second=bool(place))


def _risk(arm: int, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.risk(arm, adjustment)


def _within(stratum: int, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.effect_in(stratum, adjustment)


def _effect(level: int, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.effect_at(level, adjustment)


def _interaction(level: int, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.effect_at(level, adjustment) - full.effect_at(0, adjustment)


def _z(level: int, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.risk_at(level) - full.risk_at(0)


def _log_ratio(design: Design, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.aimed_at(replace(design, adjustment=adjustment))


def proxies_adjusted_for(fitted: Fitted) -> Iterator[Looser]:
    people, design = fitted.people, fitted.design
    proxies = list(enumerate(people.sources))[people.adjusted : people.given]
    if early := [(at, name) for at, name in proxies if name not in design.post_treatment_proxies]:
        places, names = zip(*early, strict=True)
        adjusted = np.r_[: people.adjusted, places]
        yield Looser(
            Notice("proxy_confounds", proxies=Listing(list(dict.fromkeys(names)))),
            scores.p_value(fitted, lambda: (people.columns[at] for at in places)),
            lambda f: f.with_people(columns=f.people.columns[adjusted], adjusted=len(adjusted)),
        )


def other_adjustment(fitted: Fitted) -> Iterator[Looser]:
    people, design = fitted.people, fitted.design
    if people.outcome.is_observed and not people.learned:
        other: Adjustment = "doubly_robust" if design.adjustment == "regression" else "regression"
        yield Looser(Notice("adjustments_disagree"), None, lambda same: same, other)
