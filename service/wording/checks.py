"""The sentences of the checks of a model: what is wrong, what moves, and the setting to change."""

from service.wording.warnings import Catalogue

_MOVES = "{moves}.{aside:if  This does not hold back the study's own estimand.} "
_SHAPE = (
    "The covariates do not act in straight lines that add. Learning their shape from the whole "
    "cohort moves the treatment's effect, ate, by about {by:+.2g}."
    "{aside:if  This does not hold back the study's own estimand.} "
)
_NOT_SETTABLE = "A study of a time to an event cannot be set to it, so "
_SETTINGS = "In the study's settings, "


def _check(fault: str, by_api: str, on_a_page: str) -> tuple[str, str]:
    return f"{fault} {_MOVES}{by_api}", f"{fault} {_MOVES}{on_a_page}"


OF_CHECKS: Catalogue = {
    "part.moves": "{figure} by {by:+.2g}",
    "part.moves_ratio": "{figure} by a factor of {by:.3g}",
    "part.level": "level {level!r}",
    "part.value": "the contrast's {second:if second}{second:unless first} value",
    "figure.ate": ("ate", "the treatment's effect"),
    "figure.att": ("att", "the effect on the treated"),
    "figure.arm": ("{scale}_{arm}", "the {scale} if {arm}"),
    "figure.ratio": "the risk ratio",
    "figure.effect": "the treatment's effect at {level}",
    "figure.interaction": "the interaction at {level}",
    "figure.z_effect": ("z_effect at {level}", "the confounder's own effect at {level}"),
    "figure.marker": ("z_effect of marker {name!r}", "the effect of marker {name!r}"),
    "figure.stratum": "the treatment's effect in stratum {name!r}",
    "figure.curve": "the curve's difference at {time:g}",
    "measure_shape": _check(
        "The results do not fit a straight line in the measure. A curve moves",
        "Set measure.spline to true.",
        _SETTINGS + "let it act along a curve.",
    ),
    "measure_shape.log": _check(
        "The measure is skewed, and the results do not fit its {line:if straight line}"
        "{line:unless spline}. A curve in its logarithm moves",
        "Set measure.log to true.{line:if  If this warning stays, set measure.spline too.}",
        _SETTINGS + "adjust for its logarithm.",
    ),
    "measure_shape.df": _check(
        "The results do not fit the measure's spline. One with more knots moves",
        "Set measure.spline_df to {df}.",
        _SETTINGS + "give the curve {df} degrees of freedom.",
    ),
    "covariate_shape": (
        _SHAPE + "Set adjustment to learned. That costs no test.",
        _SHAPE + _SETTINGS + "choose the learned adjustment. That costs no test.",
    ),
    "covariate_shape.ask": (
        _SHAPE + _NOT_SETTABLE + "ask the API for this analysis with adjustment=learned.",
        _SHAPE + _NOT_SETTABLE + "only the API gives this analysis so adjusted.",
    ),
    "covariate_shape.recorded": "The covariates do not act on the recorded outcome in straight "
    "lines that add, and may not on the true one. Set {@adjustment} to learned.",
    "covariate_shape.terms": "The covariates do not act in straight lines that add. Allowing for "
    "that moves " + _MOVES + "{can_learn:if Set {@adjustment} to learned. That costs no test.}"
    "{can_learn:unless Amend the roster to make the strongest a {@spline_column}.}",
    "hazards_misfit": _check(
        "A hazard ratio of the confounder or of a covariate changes with time. Allowing for that "
        "moves",
        "Set hazards to by_period.",
        _SETTINGS + "let hazard ratios differ by period.",
    ),
    "proxy_confounds": _check(
        "Adjusting for the proxies ({proxies:r}) as well moves",
        "One that was measured before treatment may confound, or drive censoring: amend the roster "
        "to make it an adjust_column. Name one that was measured later in post_treatment_proxies.",
        "One that was measured before treatment may confound, or drive censoring: amend the roster "
        "to make it a “Covariate”. If it was measured later, say so in the study's settings.",
    ),
    "proxy_confounds.censoring": "Censoring depends on the proxies, and weights that allowed for "
    "that would move the effect. Amend the roster to make any that was measured before treatment "
    "{@an_adjust_column}.",
    "marker_interaction": _check(
        "The treatment's effect differs with marker {marker!r}. Allowing for that moves",
        "Set focus to {marker!r}.",
        _SETTINGS + "make that marker the panel's focus.",
    ),
    "covariate_interaction": "The effect of the treatment or of the confounder differs with "
    "{column!r}. Allowing for that moves " + _MOVES + "Amend the roster to make it a "
    "{@covariate_column}. If it is a quantity, keep it, and add a few bands of it as one.",
    "adjustments_disagree": _check(
        "The doubly robust and regression estimates differ, so the model of the outcome or of "
        "treatment fits badly. The other adjustment moves",
        "Try spline_column for the strongest covariates.",
        "Try adjusting for the strongest covariates as curves.",
    ),
}
