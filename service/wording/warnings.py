"""Each warning's sentence. A pair has the API's, and then the pages'. docs/errors.md lists them."""

Catalogue = dict[str, str | tuple[str, str]]

_BIASED = "the estimate is biased."
_IN_STRATUM = "{stratum:if  in stratum {stratum!r}}"
_CHECK = "Check how it was read, and ask the lab."
_TWICE = (
    "A result that is entered twice makes the interval too narrow. Check the numbers, and retract "
    "any that were stored by mistake."
)
_LOOSEN = "the target, set {@any_cohort_target}, or enlarge the cohort."
_NO_BOUNDS = "Plan with budget_needed, not with the bounds."
_NULL = "budget_needed {close:if is}{close:unless and tests_needed are} null"
_DEPENDS = (
    "Whether this cohort can show {target} depends on the confounder: with everyone tested, only "
    "{percent}% of studies do, so "
)
_STARVED = "Of {tests:#test}, {policy} puts only {starved}. A risk ratio rests on those people, "
_FEW_FOLLOWED = (
    "can hardly be followed to {horizon:g}. Only their events remain, so the risks come out too "
    "high. Use an earlier horizon{usable:if , such as {usable:g}}; or leave those people, such as "
    "late entrants, out of the roster; or "
)
_UNEVEN = "{arm:if Among the {arm}, rows}{arm:unless Rows} were left out unevenly: "
_FILL_IN = ". Unless that is chance, " + _BIASED + " Fill in what those rows lack."
_NO_EVENTS = "Nobody is in {groups}, so a risk is 0 or 1. "
_BEYOND_THE_DESIGN = (
    ", far beyond what the stated design allows. If the choice of people followed that, "
    + _BIASED
    + " Amend the roster, with every column that they were chosen by as a {@drawn_within_column}."
)
_NO_DESIGN_WEIGHT = (
    "A {@weight_column} says how the whole cohort was sampled, so with such weights "
    + _BIASED
    + " Leave it out, and give the design as {@drawn_within_column} or {@probability_column}."
)
ONLY_CARRIERS = (
    "Storing only the carriers would bias the estimate. If a sample without a line has no "
    "variant, {@pass_unlisted}"
)

OF_ESTIMATES: Catalogue = {
    "part.absent": "{almost:if almost }nobody {arm} has level {level!r}" + _IN_STRATUM,
    "part.empty_arm": "nobody is {arm}" + _IN_STRATUM,
    "part.count_in": "{count:,.0f} in {place}",
    "part.thin_level": "Level {level!r} has {results:#result} among the {arm}, and its figures "
    "take {least} in each arm. Test more.",
    "part.thin_marker": "Level {level!r} was found in {results:#result}, and a figure takes "
    "{least}.",
    "part.one_outcome": "The {arm} with level {level!r} all have the same outcome, or nearly, so "
    "no interval can be given.",
    "part.one_outcome_arm": "The {arm} all have the same outcome, so no interval can be given.",
    "part.no_event": "Nobody found to have level {level!r} had the event, so there is no hazard "
    "ratio.",
    "part.no_event_ratio": "Nobody found to have level {level!r} had the outcome, so there is no "
    "ratio.",
    "part.separated": "Those on one side of this term all have the same outcome, so there is no "
    "ratio.",
    "part.level_lacking": "{percent:.0f}% of the cohort is in strata and arms where nobody is "
    "known to have one of the two levels, so the risk if everyone had it cannot be told.",
    "part.collinear": "The results hardly tell this marker from {markers}, so its own effect "
    "cannot be given.",
    "part.one_outcome_marker": "Those with level {level!r} all have the same outcome, or nearly, "
    "so no interval can be given.",
    "separation.markers": "The results hardly tell the treatment from {markers}, so its own effect "
    "may be far outside the interval.",
    "part.one_value": "The two values to compare are the same.",
    "part.beyond_results": "This value lies beyond all of the results.",
    "waiting": "There is no estimate until {groups} each have a result.",
    "waiting.levels": "There is no estimate yet. {why}",
    "separation.exposure": "The effect may be far outside its interval. {why}",
    "few_events.checked": "Among the {arm}, the checks have found {events:#person|people} with the "
    "rarer outcome, and it takes {least} for a reliable interval. Check more.",
    "few_events.errors": "Among the {arm}, {events:#check differs|checks differ} from the record "
    "or from the usual value, and it takes {least} to tell how large the errors are. A few large "
    "ones among the unchecked would move the effect past its interval. Check more.",
    "record_reversed": "The checks point the other way from the record, so the effect may have the "
    "wrong sign. See that the last of the study's levels is the event, and that the roster's "
    "outcome is coded the same way.",
    "positivity.exposure": "Among the tested, a stratum lacks one of the levels compared, or the "
    "covariates all but decide the exposure. So the effect rests on the model, with few like "
    "people to compare. Leave out that stratum's people, or that covariate.",
    "detection_limit.outcome": "{values:#checked value is|checked values are} past a detection "
    "limit. What stands in for them changes the outcome itself, and so biases the effect. Send "
    "their values, or study whether the outcome is past the limit, as a yes or no.",
    "single_result": (
        "There is one result only in {groups}, so the standard error is null and the estimate may "
        "be far off. Go by the interval, and test more there.",
        "There is one result only in {groups}, so there is no standard error and the estimate may "
        "be far off. Go by the interval, and test more there.",
    ),
    "few_results": "There are under {least} results in {groups}, so the standard error is "
    "unreliable. Go by the interval, and test more there.",
    "few_results.none": "There is no result in {groups}, so the estimate rests there on the other "
    "strata. Test more there.",
    "small_arm": "The cohort has under {least} {arm} people, so the standard error is unreliable "
    "however many are tested. Go by the interval.",
    "thin_results": "The results are spread so thinly over the strata and levels that the estimate "
    "may be biased. The interval allows for that. Merge strata or levels, or test more.",
    "thin_results.by_person": "The confounder acts differently from one stratum or covariate to "
    "another, and the results are spread so thinly over them that the estimate may be biased. "
    "Merge strata or categories, or test more.",
    "empty_stratum": "Among those tested, {absences}. With no risk to observe there, the estimate "
    "leans on the arm's overall outcome rate.",
    "positivity": "Positivity looks to fail: {absences}. {settled:if The}{settled:unless If "
    "further tests bear that out, the} effect in that {percent:.2g}% of the cohort cannot be "
    "learned from it. Merge that level, or study only the levels that both arms have.",
    "empty_arm": "No effect can be learned where an arm is empty: {arms}. The overall figures use "
    "the whole cohort's outcome rate for that arm. Merge such strata.",
    "many_failures": "{rate:.0%} of the tests failed. If failing depends on the level, " + _BIASED,
    "many_failures.markers": "A tenth or more of the tests failed for {markers:r}. Those are "
    "predicted from the sample's other markers, so if failing depends on the level, " + _BIASED,
    "uneven_failures": "Tests fail at different rates in {first} and {last} ({rates:.0%}). Check "
    "whether the groups' samples were stored or handled differently.",
    "rows_left_out": "{lost:,} of the roster's {everyone:,} people ({share:.0%}) were left out of "
    "the cohort. If that is related to treatment or outcome, as when the outcome is missing for "
    "those followed too briefly, " + _BIASED,
    "uneven_left_out.outcome": _UNEVEN
    + "{lost1:,} of {of1:,} people with the outcome, and {lost0:,} of {of0:,} without"
    + _FILL_IN,
    "uneven_left_out.quantity": _UNEVEN
    + "{lost1:,} of {of1:,} people with an outcome above the median, "
    + "and {lost0:,} of {of0:,} others"
    + _FILL_IN,
    "uneven_left_out.treatment": _UNEVEN
    + "{lost1:,} of {of1:,} treated people, and {lost0:,} of {of0:,} untreated"
    + _FILL_IN,
    "uneven_availability": "Samples are unavailable at different rates in {first} and {last} "
    "({rates:.0%}). The available stand in for them, so if they differ in the confounder, "
    + _BIASED,
    "uneven_availability.by_person": "{share:.0%} of the cohort have next to no chance of a "
    "result, as samples like theirs are unavailable, fail or have not come back."
    "{column:if  They stand out most by {column}.} For them the estimate rests on other people's "
    "results. Get results for some of them, or leave them out of the cohort.",
    "not_yet_sampled": "{people:#person|people} joined the cohort after testing began, and no "
    "result has come from a wave that could draw them. For them the estimate rests on other "
    "people's results.",
    "not_yet_sampled.elsewhere": "{people:#person has|people have} had no chance of a result: the "
    "sample drawn elsewhere took none like them, and nor has a wave. For them the estimate rests "
    "on other people's results.",
    "design_contradicted": "The tested differ in {columns:r}" + _BEYOND_THE_DESIGN,
    "design_contradicted.strata": "The tested differ in their strata" + _BEYOND_THE_DESIGN,
    "design_contradicted.role": "The tested differ in the {role}" + _BEYOND_THE_DESIGN,
    "design_weight": "Column {column!r} looks like the weight by which the tested stand for the "
    "cohort. " + _NO_DESIGN_WEIGHT,
    "design_weight.untested": "Only the tested have a weight in {column!r}. " + _NO_DESIGN_WEIGHT,
    "poorly_suited": "The tests were chosen for another question, and suit this one badly. With "
    "the same {tests:#test} aimed at it, the interval would be about {narrower:.0%} narrower.",
    "poorly_suited.few_results": "The tests were chosen for another question, and leave this one "
    "with under {least} results in {groups}.",
    "poorly_suited.unreached": "No result has come from a wave that could draw {share:.0%} of this "
    "analysis's people. For them the estimate rests on other people's results.",
    "selected_cohort.weights": "The study's people have sampling weights in {column!r}, and this "
    "analysis has none. Give it a {@weight_column}, unless it is about these people alone.",
    "selected_cohort.censored": "The study left out {people:#person|people} censored before its "
    "horizon, so its cohort has too many with the event, and this analysis does not make up for "
    "that. Amend the study's roster to one that keeps everyone.",
    "people_removed.analysis": "This analysis is without {people:#person|people} whom the study's "
    "roster no longer has. If they differ from the rest, " + _BIASED,
    "now_by_person": "After an amendment, the groups no longer tell each person's chance of a "
    "test. So the study is analysed person by person, with the chances that were recorded.",
    "many_unavailable": "{share:.0%} of the samples are unavailable. If that depends on the "
    "confounder, " + _BIASED,
    "uneven_withdrawal": "{drawn:.0%} of the people whom a wave drew have withdrawn, and "
    "{others:.0%} of the rest. Waves favour some groups, so their shares have shifted, and "
    + _BIASED
    + " Mark someone who only declines the test as unavailable. Those who were withdrawn "
    "cannot be restored.",
    "uneven_withdrawal.removed": "Amendments have removed {drawn:.0%} of the people whom a wave "
    "drew, and {others:.0%} of the rest. If being drawn had a part in that, " + _BIASED + " Keep "
    "someone who declines the test in the roster, marked as unavailable. An analysis by person "
    "clears a removal for what was known before the draw.",
    "follows_the_draw.role": "The drawn differ in the {role} far more than the draw allows, as "
    "when it is recorded only for them. Then " + _BIASED + " Record it alike for everyone.",
    "follows_the_draw": "The drawn differ in {columns:r} far more than the draw allows, as when a "
    "column is recorded only for them. Then " + _BIASED + " Record it for everyone, or amend the "
    "roster to leave it out.",
    "follows_the_draw.strata": "The strata tell who was drawn, as when their column is recorded "
    "only for the drawn. Then " + _BIASED + " Record it for everyone, or amend the roster to leave "
    "it out.",
    "follows_the_draw.people": "{drawn:,} of these people were drawn, where the draw would give "
    "about {expected:,.0f}. If being drawn decided who is in this roster, " + _BIASED + " Give one "
    "that has everyone.",
    "stale_analysis": "The study's {role} was amended after this analysis was stored, and the two "
    "now differ for {people:#person|people}. Send the analysis again: corrected, or unchanged if "
    "it is right.",
    "repeated_counts": "The same counts were sent more than once, and no wave ordered the "
    "{results:#result} in the copies. " + _TWICE,
    "selection": "The service did not draw {undrawn:,} of the tested samples. If whatever led to "
    "their being tested is related to the confounder, "
    + _BIASED
    + " If they were a random sample, a roster can give its design.",
    "few_people_carry": "{people} people account for {share:.0%} of the estimate's variance, so "
    "one wrong result or value could move it far. Check for outliers, and test more.",
    "few_people_carry.ate": "{people} people account for {share:.0%} of the variance of the "
    "treatment's effect, which the tests were not aimed at. One wrong value could move it far.",
    "few_clusters": "The estimate rests on as little as {effective:.1f} clusters of equal weight "
    "would give, so its interval is unreliable. It takes more clusters, in all that is compared.",
    "separation": "The model predicts the outcome with certainty for {share:.0%} of the cohort, so "
    "the interval is too narrow. Drop or coarsen the covariate that decides it, or merge levels or "
    "strata.",
    "few_events": "The model of the outcome has {terms} terms and only {events:#person|people} in "
    "the rarer outcome. Adjust for fewer columns, or merge levels or strata.",
    "few_followed": "Few people in one arm are followed to {horizon:g}, so they stand for many. A "
    "horizon of {usable:g} is better supported.",
    "few_followed.column": "About {share:.0%} of the people, going by {name!r}, "
    + _FEW_FOLLOWED
    + "do not adjust for {name!r}, if that does not bear on the outcome.",
    "few_followed.stratum": "About {share:.0%} of the people, most of all in stratum {name!r}, "
    + _FEW_FOLLOWED
    + "do without these strata, if that does not bear on the outcome.",
    "few_followed.survival": "Only {people:,} of the {arm} are followed to {horizon:g}, so their "
    "risk by then rests on few people. A horizon of {usable:g} is better supported.",
    "few_followed.baseline": "In strata that hold {share:.0%} of the people, such as {name!r}, an "
    "arm's follow-up ends before {horizon:g}, so its risk comes out too low. Use an earlier "
    "horizon, or adjust for that column instead of making strata of it.",
    "coarse_times": "Many of those at risk have their event at one time, so the risk of the {arm} "
    "comes out too low by about {gap:.3f}. Give finer times or fewer strata, or weight for "
    "censoring instead.",
    "not_proportional.treatment": "The treatment's hazard ratio changes with time: it is "
    "{early:.2f} up to {time:g}, and {overall:.2f} over all. Read it as an average. The risks do "
    "not rest on it.",
    "not_proportional.confounder": "The confounder's hazard ratio changes with time: it is "
    "{early:.2f} up to {time:g}, and {overall:.2f} over all. Read it as an average.",
    "extreme_weights": "One person weighs {most:,.0f} times as much as is usual in their group, so "
    "a few may decide the estimate. {horizon:unless Check the weights, or cap them.}"
    "{horizon:if Try a horizon of about {horizon:.2g}, or adjust for fewer columns.}",
    "suspect_value": "Far from the study's other values: sample {samples}. One such value can "
    "decide the estimate, so check its decimal point and unit. Correct or retract it; or, if it is "
    "right, confirm it by a correction of that sample to the same value.",
    "unseen_level": "No result has level {levels:r}. The interval allows for its being rare.",
    "unseen_level.markers": "No result has found {markers:r}, so nothing is adjusted for there.",
    "one_at_a_time": "Each marker's interval is for that marker alone. Among {markers}, some will "
    "leave out zero by chance.",
    "zero_cell": (
        "An adjusted risk is 0 or 1: the {both:if ratios and the E-value are}{both:unless odds "
        "ratio is} null.",
        "An adjusted risk is 0 or 1, so there is no {both:if ratio and no E-value}{both:unless "
        "odds ratio}.",
    ),
    "standard_error_too_small": "The standard error, {given:.2g}, takes a level that a group's "
    "tests have not found to be absent. The interval allows for it, and implies {implied:.2g}. "
    "Report the interval, and do not pool or test with this standard error.",
    "smoothing_matters": "Smoothing changes the answer: the plug-in gives an effect of {ate:.3g}"
    "{ratio:if  and a risk ratio of {ratio:.3g}}. Smoothing leans toward no confounding, so report "
    "both, or test more in the groups with the fewest results.",
    "poor_overlap": "{share:.0%} of the cohort has a chance under {least:.1%} of being in one of "
    "the arms. For them the effect rests on the model, with few like them to compare. The effect "
    "on the treated may be the better question.",
    "not_a_risk": (
        "The outcome is a quantity, so risks, their ratios and the E-value are null. The effects "
        "are differences of means, in the outcome's own unit.",
        "The outcome is a quantity, so there are no risks, ratios or E-value. The effects are "
        "differences of means, in the outcome's own unit.",
    ),
    "competing_events": "Competing events are not modelled. If one such as death ends follow-up, "
    "this is the risk in a world without it.",
    "detection_limit": "Of {values:#value}, {below:#is below a detection limit and counts|are "
    "below a detection limit and count} as the limit over √2, and {above:#is above one and "
    "counts|are above one and count} as the limit. If they are many, some confounding remains "
    "among them.",
}

OF_PLANS: Catalogue = {
    "no_cohort": "There is no plan until the study is given its cohort.",
    "budget_above_cohort": "Only {room:#person is|people are} left to test, fewer than the "
    "{tests:#test} asked for, so all of them are tested.",
    "budget_below_minimum": "Giving each group {least:#test} takes {needed:,}, so the {tests:,} "
    "are spread as far as they go. An estimate needs a result from every group.",
    "too_many_levels": "{tests:#test is|tests are} thin for {levels} levels in {groups:,} groups: "
    "levels will be missed in one arm, and the estimate will stay confounded. Merge levels or "
    "strata, or plan more than {least:,} tests.",
    "cases_untested": (
        _STARVED + "and will take far more tests than it need. Choose the adaptive policy or usp, "
        "or raise min_per_group.",
        _STARVED + "and will take far more tests than it need. Choose the Adaptive or the Uniform "
        "policy.",
    ),
    "cohort_too_small": (
        "Not even testing everyone would show {target}, so " + _NULL + ". Loosen " + _LOOSEN,
        "Not even testing everyone would show {target}. Loosen " + _LOOSEN,
    ),
    "reach_uncertain": (
        _DEPENDS
        + _NULL
        + ". Give a scenario, or plan again after a wave. Or else: loosen "
        + _LOOSEN,
        _DEPENDS + "no budget is sure to. Say what you expect of the confounder, or plan again "
        "after a wave. Or else: loosen " + _LOOSEN,
    ),
    "reach_uncertain.closeness": (
        "tests_needed is null: for some of the confounders simulated, no number of tests in this "
        "cohort brings the estimate to {target}. Go by budget_needed.",
        "For some of the confounders simulated, no number of tests in this cohort brings the "
        "estimate to {target}. Go by the budget needed.",
    ),
    "budget_too_small": "Showing {target} takes a budget of about {needed:#test}. With "
    "{budget:,}, the chance is about {chance:.0%}.",
    "loose_target": "{target} is loose beside risks of {untreated:.2g} untreated and "
    "{treated:.2g} treated: a study can reach it and say little of how they compare. Set "
    "{rare:if {@ratio_target} with the adaptive policy, }{@any_cohort_target} or a smaller "
    "{@epsilon}.",
    "group_untested": (
        "epsilon_at_budget is null for {policies}: a group gets no test, so there would be no "
        "estimate. Raise the budget or min_per_group, and see that each group has samples "
        "available.",
        "Under {policies} a group gets no test, so there would be no estimate. Raise the budget, "
        "and see that each group has samples available.",
    ),
    "group_untested.simulation": "A group may get no test. The simulation then uses the other "
    "groups' results for it, where a real study would give no estimate.",
    "near_cohort_limit": (
        "epsilon is barely above best_epsilon, where more tests hardly help, so the figures are "
        "only a rough guide. A slightly larger epsilon needs far fewer tests.",
        "The margin is barely above the best that this cohort allows, where more tests hardly "
        "help, so the figures are only a rough guide. A slightly larger one needs far fewer tests.",
    ),
    "guess_contradicted": (
        "The results of {groups} do not fit the guess q, on which these predictions rest. Go by "
        "the progress in the study's estimate, or plan without q.",
        "The results of {groups} do not fit what was expected of the confounder, on which these "
        "predictions rest. Go by the study's own advice.",
    ),
    "guess_contradicted.record": "An arm has the outcome on record "
    "{too_few:if less}{too_few:unless more} often than the guessed {too_few:if specificity}"
    "{too_few:unless sensitivity} allows, so the budget is only a rough guide. Guess a higher "
    "one, or plan again after a wave.",
    "positivity.guess": "By {@the_guess}, {absences}. No number of tests can show the effect "
    "there, and the predicted accuracy leaves that out.",
    "not_predicted": (
        "predict is false, so the simulated figures are null.",
        "Nothing was simulated.",
    ),
    "proxy_not_counted": "The budget does not yet count what the proxies ({columns:r}) will save, "
    "and a good one saves much. {pilot:if Test a pilot of {pilot}}{pilot:unless Test every group}"
    " and plan again.",
    "proxy_not_counted.no_column": "The budget does not count the proxy that was expected, since "
    "the roster has no {@proxy_column}.",
    "proxy_not_counted.begun": "The budget does not count the proxy, since results that are only "
    "counted cannot use one.",
    "not_compared": (
        "With this many strata and levels only the chosen policy is simulated; the others' figures "
        "are null. Choose another policy to see its own.",
        "With this many strata and levels only the chosen policy is simulated. Choose another "
        "policy to see its own figures.",
    ),
    "rough_prediction": (
        "{runs:,} simulated studies are few for delta = {delta:g}, so the predicted figures are "
        "rough. Leave a margin of a third or so.",
        "{runs:,} simulated studies are few for this confidence level, so the predicted figures "
        "are rough. Leave a margin of a third or so.",
    ),
    "bounds_missing.strata": (
        f"The paper's bounds do not cover covariate strata, so all are null. {_NO_BOUNDS}",
        "The paper's bounds do not cover covariate strata.",
    ),
    "bounds_missing.no_guess": (
        f"The bounds upper and finite need q, and the paper has none for adaptive. {_NO_BOUNDS}",
        "Some of the paper's bounds need a guess at the confounder.",
    ),
    "bounds_missing": (
        "The paper has no bounds for adaptive. upper is null where an arm lacks a level, and "
        "finite where the cohort is unlimited, sampled by outcome or too small for the theorem. "
        + _NO_BOUNDS,
        "The paper has no bounds for the Adaptive policy.",
    ),
    "bounds_missing.by_person": (
        "The paper's bounds and its baseline are for tables of counts, so all are null. Plan with "
        "budget_needed.",
        "The paper's bounds and its baseline are for tables of counts.",
    ),
}

OF_INPUT: Catalogue = {
    "counts_contradicted": "The roster contradicts the counts that the study was planned with. "
    "{cause} It has {counts}.",
    "part.planned": "{found:,.0f} in {place} (planned {planned:,.0f})",
    "part.miscoded.outcome": "The outcome's coding looks reversed: check {@outcome_value}.",
    "part.miscoded.treatment": "The treatment's coding looks reversed: check {@treatment_value}.",
    "part.miscoded.both": "The coding of both outcome and treatment looks reversed: check "
    "{@outcome_value} and {@treatment_value}.",
    "part.miscoded.swapped": "The outcome's and the treatment's columns look swapped.",
    "part.miscoded.unknown": "Check the file and how it was read. If it is right, its counts "
    "replace the plan's, and the budget may need to change.",
    "rows_left_out.roster": "{rows:#row} with an unusable value or a repeated id "
    "{one:if was}{one:unless were} left out.",
    "withdrawn": "{rows:#row is|rows are} skipped, for people who have withdrawn.",
    "not_in_roster": "The study holds nothing on {ids:#id} of these. A roster may have left them "
    "out, so they are kept out of later ones. Check that they are written rightly.",
    "may_name": "These texts stay, and may name someone who withdrew: {texts:r}. Rename any study, "
    "label or analysis among them that does.",
    "copies_left": "The database was busy, so its log or its statistics may still hold what was "
    "erased. Send this withdrawal again later, with a new idempotency key if it had one.",
    "people_removed": "The new roster lacks {removed:,} of the cohort's {people:,} people. Check "
    "that it is the whole cohort, and that its ids are written as before.",
    "people_removed.tested": "The new roster lacks {tested:#person who has|people who have} been "
    "tested. Their results stay in the ledger, and count again if a later roster has them. If "
    "their results are why they were left out, the estimate is biased.",
    "people_removed.at_lab": "The new roster lacks the people of {tests:#test} at the lab. Storing "
    "it cancels those tests, so tell the lab.",
    "roles_changed": "The models will change: {columns}.",
    "part.recast": "{column!r} goes from {before} to {after}",
    "part.as_number": "a {proxy:if proxy}{proxy:unless covariate} of numbers",
    "part.as_spline": "a {proxy:if proxy}{proxy:unless covariate} as a spline",
    "part.as_category": "a {proxy:if proxy}{proxy:unless covariate} of categories",
    "roles_changed.time": "The follow-up time in {column!r} is dropped, with its horizon of "
    "{horizon:g}. The censored then count as having no event. To keep it, give {@time_column} and "
    "{@horizon} again.",
    "roles_changed.weight": "The weights in {column!r} are dropped. To keep them, give "
    "{@weight_column} again.",
    "roles_changed.cluster": "The clusters in {column!r} are dropped, so people count as "
    "independent. To keep them, give {@cluster_column} again.",
    "design_kept": "{people:#person keeps|people keep} the probability of a test that was recorded "
    "with the design, though this roster's strata would give another. That is right if the strata "
    "have changed since the draw. To replace them, give a {@probability_column}.",
    "stale_analysis.amendment": "Further analyses keep their own treatment and outcome, which this "
    "does not correct: {names:r}. Send them again if they need it.",
    "missing_values": "Values are missing: {gaps}. Those people stay in the cohort, with an "
    "indicator of their own, so they are not adjusted for that column.",
    "redundant_columns": "The models leave out {columns:r}: constant, or already told by the "
    "treatment, the strata or other columns.",
    "values_folded": "In column {column!r}, {values} all count as {role} = 0. If one means that it "
    "is not known, {@pass_missing}.",
    "no_row_kept": "{people:#person in the file has|people in the file have} no usable row among "
    "those that {@keep_where} keeps. If they belong in the cohort, check their values.",
    "value_labels": "In column {column!r}, {one!r} counts as {role} = 1, because its code is 1. If "
    "that is wrong, give the other value as {option}.",
    "value_labels.number": "Column {column!r} was read as numbers, though it labels {values}. If "
    "such a value is not known, {@pass_missing}.{either:if  If the column holds categories, make "
    "it a {@category_column}.}",
    "suspect_code.column": "Column {column!r} has {values} far from its other values, and taken as "
    "a number. If one marks a missing value, {@pass_missing}: {example} is for this column alone.",
    "no_events": _NO_EVENTS + "Check the outcome's column and {@outcome_value}.",
    "no_events.horizon": _NO_EVENTS
    + "Check {@outcome_value}, and that the horizon, {horizon:g}, is in the unit of {column!r}.",
    "events_at_close": "{events:,} events fall at the longest time, {time:g}, where follow-up is "
    "usually just closed. If column {column!r} marks the censored, give its other value as "
    "{@outcome_value}.",
    "suspect_code": "{value:g} is far from the other values, and was taken as a result. If it "
    "marks a missing one, retract it, and add it to the study's {@`calls.no_calls`}.",
    "only_failures": "All {tests:,.0f} tests here failed. " + _CHECK,
    "shares_changed": "{share:.0%} of these results are {level!r}, where the study's earlier ones "
    "suggest {expected:.0%}. " + _CHECK,
    "no_heterozygotes": "These {calls:,} calls have both homozygotes and no heterozygote. One "
    "allele may have been read as the whole call: check {@`read.columns`}.",
    "only_variants": "The file may list only variants, since it shows no non-carrier. "
    + ONLY_CARRIERS
    + ", and send the files of the non-carriers too.",
    "only_variants.blank": "Many samples have a blank or ./., and nearly all the rest are "
    "carriers. Storing only the carriers would bias the estimate. If a blank is no variant, as in "
    "VCFs that were merged, {@pass_blank}.",
    "only_variants.no_row": "A MAF has no row for a sample without a mutation, and this one leaves "
    "{samples:#sample} of its waves at the lab. Storing only the carriers would bias the estimate. "
    "List all that were sequenced in a first line, as in “#sequenced_samples: S1 S2”, and "
    "{@pass_unlisted}.",
    "gene_renamed": "The file has other symbols under the same Entrez id, and those were read: "
    "{genes}.",
    "column_ignored": "Column {column!r} has {values:r}, and those rows were read like the rest. "
    "If they should not count, give them as {@skip_where}.",
    "column_ignored.limit": "Column {column!r} has {values:r}, but those rows were read as exact "
    "values. If they are past a detection limit, write the limit, as in <0.05.",
    "column_ignored.assay": "Column {column!r} has {values:r}, and may name what was measured. "
    "Every row was read as the study's measure. If some are not, give it as {@marker_column}.",
    "replicates_disagree": "The replicates of {samples:r} have a coefficient of variation over "
    "{most:.0%}. Their mean was taken: check the wells.",
    "marker_not_seen": "No line is of {marker!r}, so everyone in the file counts as having no "
    "variant. Check the marker's spelling and the genome build.",
    "superseded": "This file was sent before, and its calls for {samples:r} have since been "
    "replaced or retracted. To restore them, send it with a new {@correction_reason}.",
    "reinstated": "The retracted value counts again for {samples:r}.",
    "part.excess": "{results:#result} in {group} (with {out:,} at the lab)",
    "more_than_ordered": "There are more results than tests still out: {excess}. " + _TWICE,
    "more_than_ordered.in_all": "The batch has {results:#result}, with {out:#test} still out. "
    + _TWICE,
    "over_budget.committed": "With {at_lab:#test} still at the lab, the study is committed to "
    "{used:,} for a budget of {budget:,}. Cancel a wave, or raise the budget.",
    "over_budget": "The study has {results:#result} for a budget of {budget:,}. All are kept, "
    "since they were paid for.",
    "marker_absent": "The file has nothing on {markers}. The panel's other markers were read, "
    "and a later file can fill these in.",
    "skipped": "Not stored: {reasons}.",
    "hidden_rows": "{rows:#row is|rows are} hidden or filtered out in the sheet, and "
    "{one:if was}{one:unless were} read like the rest. If they should not count, delete them.",
    "extra_cells": "{rows:#row has|rows have} more cells than the header, and those were ignored. "
    "If the header lacks its first cell instead, {@pass_row_names}.",
    "more_pages": "This Bundle is one page of several, and the next was not fetched. Send each "
    "page.",
    "sample_renamed": "The file calls this person {name!r}, who is another of the roster.",
    "encoding_guessed": "The file does not state its encoding, and was read as {encoding}. If "
    "names look wrong, {@pass} {@`encoding`}.",
    "new_id": "A study here already has the export's id, so this has a new one.",
}
