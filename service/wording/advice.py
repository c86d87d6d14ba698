"""The sentence for each case of `core.advice.decision`, and for each kind of target."""

_EASIER = "or settle for {@any_cohort_target}, which any cohort can reach"
_UNLIKELY = "Even with everyone tested, the chance of reaching {target} is {with_everyone:.0%}."
_JOINED = "{people:#person|people} of the cohort had no chance of a result so far."
_ALONE = (
    "Results that no wave drew now stand for their whole group. Once it has {least} drawn results "
    "they count for themselves alone, so "
)
_WAIT = "Wait for the {at_lab:#test} at the lab, and look again."

ADVICE: dict[str, str | tuple[str, str]] = {
    "target.epsilon": "±{margin:g}",
    "target.ratio": "a risk ratio within ×/÷ {factor:g}",
    "target.full_cohort": "an interval at most {factor:g} times as wide as with every available "
    "sample tested",
    "advice.reached": "The study has reached {target}. {left:if Stop, and keep the {left:#test} "
    "left.}{left:unless No more tests are needed.}",
    "advice.reached_provisionally": "The interval has reached {target}, but the estimate is "
    "provisional. Deal with its warnings before you end the study, since that may widen the "
    "interval.",
    "advice.no_overlap": "More tests cannot reach {target}: positivity fails.",
    "advice.no_samples": "There can be no estimate: a group has no result and nobody left to test. "
    "Make some of its samples available, or test its failed ones again.",
    "advice.hopeless": "More tests cannot reach {target}: this cohort holds too little "
    f"information. Enlarge it, {_EASIER}.",
    "advice.exhausted": "More tests would buy almost nothing: testing everyone would narrow the "
    "interval by about {narrower:.0%}, with a chance of {with_everyone:.0%} of reaching {target}. "
    f"Stop here, and enlarge the cohort {_EASIER}.",
    "advice.unlikely": f"{_UNLIKELY} Keep the tests that are left, and enlarge the cohort "
    f"{_EASIER}.",
    "advice.first_wave": "{plan} Order a first wave of about {pilot:#test}, and look again.",
    "advice.at_lab": f"{{plan}} {_WAIT}",
    "advice.covered": "{plan} Go on: that is {more:,} more.",
    "advice.worth_trying": "{plan} The budget you have gives about {with_left:.0%}, so go on and "
    "use it before asking for more.",
    "advice.doubtful": f"{_UNLIKELY} Go on by a small wave and look again, {_EASIER}.",
    "advice.short": "{plan} That is {more:,} more, with {left:,} left: raise the budget to "
    "{total:,}.",
    "advice.last_chance": f"{_UNLIKELY} To try, raise the budget to {{total:,}}, {_EASIER}.",
    "advice.undrawn": "{why} Order a wave of {wave:#test}, and look again.{placing}",
    "advice.undrawn_at_lab": f"{{why}} {_WAIT}",
    "advice.undrawn_short": "{why} No tests are left for that: raise the budget to {total:,}.",
    "advice.newcomers": _JOINED + " Order a wave of {wave:#test}, which will even that out.",
    "advice.newcomers_at_lab": f"{_JOINED} {_WAIT}",
    "advice.newcomers_short": _JOINED + " To draw from them, raise the budget to {total:,}.",
    "advice.no_figure": "What the study aims at has no figure yet. {why} {then}",
    "advice.widening": "{first} {why} If those results were a random sample, amend the roster to "
    "give its design, as {@drawn_within_column} or {@probability_column}. They then keep their "
    "weight.",
    "undrawn.may_widen": _ALONE + "the interval may widen at first.",
    "undrawn.widens": _ALONE + "the interval will widen at first: to about {most:.1f} times its "
    "width after the smallest wave{wave:if , and {times:.1f} times after this one}."
    "{regained:if  It takes about {regained:#test} to be as narrow as now.}",
    "advice.further_analysis": "This analysis is further to the study's own question, which alone "
    "decides the waves and when to stop.",
    "plan.budget": "A budget of {needed:#test} gives a chance of {assurance:.0%} of reaching "
    "{target}.{little:if  But more tests buy almost nothing: testing everyone would narrow the "
    "interval by about {little:.0%}.}",
    "plan.unlikely": _UNLIKELY,
    "undrawn.why": "Do not stop yet: the estimate rests on results in {groups} that no wave drew, "
    "and people who were picked for a test may differ from the rest. "
    "{difference:unless Results drawn at random must bear it out first.}"
    "{difference:if The drawn results disagree: the estimates with the undrawn ones and from the "
    "drawn differ by {difference:.2g}. Retract the undrawn results, or test on.}",
    "undrawn.placing": " The policy counts undrawn results, and would pass such groups by, so "
    "place the wave yourself with {by_stratum:if {@`strata`}}{by_stratum:unless {@`allocation`}}: "
    "{parts}.",
}
