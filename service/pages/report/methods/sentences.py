"""Every sentence that Methods can hold, by key. `describing.py` chooses among them.

To add one, write it here, yield its key there, and add it to the kinds of study that have it in
tests/service/test_methods.py. A work of `references.py` is listed if a sentence cites it.
"""

_IPCW = (
    "A further {censored:#person was|people were} censored before then. The others were given "
    "inverse probability of censoring weights (Robins and Finkelstein 2000), from a "
)
SENTENCES = {
    # Design
    "cohort": "This was a two-phase study (Gan et al. 2021). In phase one, {known} "
    "known for a cohort of {people:#person|people}.",
    "population": "This was a two-phase study (Gan et al. 2021). The population's proportions of "
    "outcome and treatment were taken as known.",
    "strata": "The design and the analysis were stratified by {strata:#covariate stratum|covariate "
    "strata}.",
    "case_control": "The cohort was sampled by outcome, and was weighted to an assumed risk of "
    "{risk} in the population.",
    "weights": "People were weighted by {column}, a sampling weight.",
    "quantity": "The outcome, {column}, was continuous. For sampling only, it was dichotomised "
    "above {cut:g}.",
    "horizon": "The outcome was an event by time {horizon:,g} ({column}).",
    "ipcw_km": _IPCW + "Kaplan–Meier estimate within each arm (Kaplan and Meier 1958).",
    "ipcw_cox": _IPCW + "ridge-penalised Cox model within each arm (Cox 1972), on {terms}.",
    "no_competing": "Competing events were not modelled.",
    "follow_up": "Follow-up was cut there, and {censored:#person was|people were} censored "
    "earlier.",
    "competing": "A competing event ended follow-up for {competing:#person|people}.",
    "measured": "In phase two, {confounder} was measured in {tested:#person|people}.",
    "to_measure": "In phase two, {confounder} is to be measured.",
    # Sampling
    "elsewhere_stratified": "The first {people:#person|people} tested had been drawn beforehand, "
    "as a simple random sample within strata of {columns}. Their inclusion probabilities were the "
    "strata's sampling fractions.",
    "elsewhere_unequal": "The first {people:#person|people} tested had been drawn beforehand, with "
    "known inclusion probabilities ({columns}).",
    "no_waves": "The software ordered no test.",
    "waves": "Tests were ordered in {waves:#wave}.",
    "nsp": "{waves} followed proportional allocation over the groups of {groups} "
    "(the natural selection policy, NSP).",
    "usp": "{waves} followed balanced allocation, equal over the groups of {groups} "
    "as far as their sizes allowed (the uniform selection policy, USP).",
    "owsp": "{waves} followed an allocation equal between the arms, and proportional to outcome "
    "within each, as far as their sizes allowed (the outcome-weighted selection policy, OWSP).",
    "adaptive": "{waves} followed an adaptive allocation over the groups of {groups}, "
    "which moves toward Neyman allocation (Neyman 1934) as results come in.",
    "adaptive_by_person": "{waves} drew people with unequal probabilities, which rose with the "
    "expected influence of their result on the estimate, by priority sampling (Duffield et al. "
    "2007).",
    "manual": "{waves} took the groups of {groups} in numbers set by the investigators.",
    "policy_unknown": "{waves} followed an allocation policy that was not recorded.",
    "drawn": "Within each group the software drew people at random, without replacement.",
    "not_named": "The software set only the numbers, and the investigators chose the people.",
    "undrawn_pooled": "For {people:#person|people} the test was not drawn by the software; such "
    "results were pooled with any others of their group.",
    "undrawn_own": "For {people:#person|people} the test was not drawn by the software; such a "
    "result stood for its own person only, once its group had five drawn results, and until then "
    "was pooled with them.",
    "rule": "Testing was to stop once {rule}, provided that there were results enough to trust "
    "that interval. The budget was {budget:#test}.",
    "rule_met": "The stopping rule was met at this analysis.",
    "rule_unmet": "The stopping rule was not met at this analysis.",
    "amended": "The plan or the roster was amended {times:#time} after testing began "
    "({late:,} with results in); what is described here is as last amended.",
    "amended_late": "With results in, the amendments changed {settings}.",
    "withdrawn": "The data of {people:#person|people} who withdrew consent were erased and are not "
    "analysed.",
    # Analysis
    "aim_ate": "The estimand was the average treatment effect, as a difference of {scale}s.",
    "aim_z_effect": "The primary estimand was the confounder's own effect on the {scale}, "
    "{contrast}, with treatment left as it was. The average treatment effect was secondary.",
    "aim_interaction": "The primary estimand was effect modification on the additive scale: the "
    "difference in the treatment's effect on the {scale}, {contrast}. The average treatment effect "
    "was secondary.",
    "standardised": "Effects were estimated by nonparametric standardisation (the back-door or "
    "g-formula; Robins 1986), from the share of each group of outcome and treatment and the "
    "confounder's distribution among its tested.",
    "smoothed_shares": "Those distributions were shrunk toward the pooled one, by a weight "
    "estimated from the data.",
    "logistic": "The outcome was modelled by logistic regression on {terms}.",
    "linear": "The outcome was modelled by linear regression on {terms}.",
    "cox": "The hazard was modelled by Cox regression (Cox 1972), with a baseline hazard for each "
    "arm and Breslow's method for ties, on {terms}.",
    "by_period": "Follow-up was split at quantiles of the event times into periods (one for each "
    "100 events, from two to four), each with coefficients of its own.",
    "checked": "The model's assumptions were checked by score tests, and by comparing the "
    "estimates with those of looser models (Hausman 1978).",
    "cause_specific": "The competing event had a cause-specific Cox model of the same form, and "
    "risks are cumulative incidences.",
    "per_stratum": "All terms but the {shared} were fitted separately in each stratum.",
    "all_per_stratum": "The model was fitted separately in each stratum.",
    "ridge": "The markers' coefficients{but} had a light ridge penalty.",
    "missing_covariates": "Any missing covariate value was handled by a missing indicator.",
    "detection_limit": "Values below a detection limit were taken as the limit over √2, and values "
    "above one as the limit.",
    "g_computation": "Predictions under each treatment were averaged over the cohort "
    "(standardisation, or g-computation; Robins 1986).",
    "learned": "Three scores were learned from the covariates of the whole cohort, cross-fitted in "
    "{folds} folds (Chernozhukov et al. 2018): the predicted outcome under each treatment, and "
    "the log odds of treatment. The learner was a stack of gradient-boosted trees (scikit-learn's "
    "histogram boosting, with early stopping) and a ridge regression on splines and products. All "
    "three were added to the outcome and propensity models, and in the outcome model the first "
    "two interacted with treatment.",
    "doubly_robust": "The average treatment effect's estimator was doubly robust (Bang and Robins "
    "2005): it added the residuals, weighted by the inverse of a truncated logistic propensity "
    "score on {terms}.",
    "set_to_value": "For the primary estimand, predictions were averaged with everyone's "
    "confounder set to each value in turn, which rests on the outcome's model alone.",
    "within_level": "For the primary estimand, the treatment's effect was averaged over the people "
    "who had each level.",
    "imputed": "For the untested, {z} was fractionally imputed by {model} on {terms}.",
    "imputed_panel": "For the untested, and for any marker that failed, markers were imputed by a "
    "chain of ridge logistic regressions on {terms}, and on the markers before them in the chain.",
    "augmented": "The estimate was then corrected by the tested people's residuals, weighted by "
    "their inverse inclusion probabilities (augmented inverse-probability weighting; Horvitz and "
    "Thompson 1952; Robins et al. 1994).",
    "smoothed_correction": "That correction was shrunk toward zero, by a weight estimated from the "
    "data.",
    "lost_in_group": "Failed tests ({failed:,}) and unavailable samples ({unavailable:,}) were "
    "taken as missing at random within the groups.",
    "lost_modelled": "Failed tests ({failed:,}) and unavailable samples ({unavailable:,}) were "
    "taken as missing at random given the phase-one data, and the inclusion probabilities allowed "
    "for them by ridge logistic response models.",
    "hazard_ratio": "The hazard ratio is {kind}, from a further Cox model with treatment as a "
    "term and no interaction, which assumes proportional hazards between the arms.",
    "coefficients": "The table of coefficients is from a further model of main effects only, with "
    "robust standard errors and two-sided Wald tests.",
    "agreement": "The record's agreement with the checks was estimated in the same way, overall "
    "and in each arm, with Wilson's intervals at the effective sample size for shares. The "
    "corrected effect assumes nothing of the record's errors, and takes the checks as true.",
    "mover": "{level} confidence intervals were formed by the method of variance estimates "
    "recovery (MOVER; Zou and Donner 2008), widened for sparse cells.",
    "wald": "{level} confidence intervals were formed from the influence function.",
    "student": "{level} confidence intervals were formed from the influence function, with the "
    "variance of both phases, and Student's t on approximate degrees of freedom (Satterthwaite "
    "1946).",
    "clusters": "Variances were robust to clustering by {column} (Liang and Zeger 1986), and "
    "intervals used Student's t on the effective number of clusters (Carter et al. 2017).",
    "smoothed_interval": "They are those of the unshrunk estimator, extended where needed to hold "
    "the estimate.",
    "no_adjustment_for_looks": "They were not adjusted for repeated looks or multiple comparisons.",
    "newcombe": "The unadjusted difference has Newcombe's hybrid score interval (Newcombe 1998), "
    "at each arm's effective size where there are weights or censoring.",
    "welch": "The unadjusted difference has Welch's interval (Welch 1947).",
    "equilibrium": "Hardy–Weinberg equilibrium was tested among {who} by Pearson's χ² on the "
    "weighted genotype frequencies, corrected for the weights (Rao and Scott 1981).",
    "e_value": "Sensitivity to unmeasured confounding was summarised by the E-value (VanderWeele "
    "and Ding 2017).",
    "further": "The same results served {analyses:#further analysis|further analyses}, for which "
    "the sampling was not designed.",
    # Assumptions and software
    "assumes": "A causal reading assumes {assumptions}.",
    "software": "The estimates were made with Deconfound {version}.",
    "software_planned": "The software is Deconfound {version}.",
    "drawn_by": "{waves} came from version {version}.",
    "drawn_by_unknown": "{waves} came from an earlier version, whose number was not recorded.",
}
# What a sentence may call things, and the sentences that a role puts otherwise.
WORDS = {
    "confounder": {
        "z": "the confounder",
        "groups": "outcome and treatment",
        "known": "outcome and treatment were",
    },
    "exposure": {"z": "the exposure", "groups": "the outcome", "known": "the outcome was"},
    "outcome": {
        "z": "the true outcome",
        "groups": "recorded outcome and treatment",
        "known": "treatment and the outcome as recorded were",
    },
}
BY_ROLE = {
    "exposure": {
        "ipcw_km": _IPCW + "Kaplan–Meier estimate (Kaplan and Meier 1958).",
        "ipcw_cox": _IPCW + "ridge-penalised Cox model (Cox 1972), on {terms}.",
        "owsp": "{waves} followed proportional allocation over the groups of the outcome.",
        "aim_ate": "The estimand was the exposure's average effect, as a difference of {scale}s, "
        "{contrast}.",
        "cox": "The hazard was modelled by Cox regression (Cox 1972), with Breslow's method for "
        "ties, on {terms}.",
        "g_computation": "Predictions with everyone's exposure set to each value were averaged "
        "over the cohort (standardisation, or g-computation; Robins 1986).",
        "learned": "The outcome was predicted from the covariates of the whole cohort, "
        "cross-fitted in {folds} folds (Chernozhukov et al. 2018), by a stack of gradient-boosted "
        "trees and a ridge regression on splines and products. That score was added to the model, "
        "with any squares, products and steps of the covariates that score tests had chosen.",
        "hazard_ratio": "The hazard ratio is {kind}, and assumes proportional hazards.",
    },
    "outcome": {
        "quantity": "The recorded outcome, {column}, was continuous. For sampling only, it was "
        "dichotomised above {cut:g}.",
        "aim_ate": "The estimand was the average treatment effect on the true outcome, as a "
        "difference of {scale}s.",
        "logistic": "The true outcome was modelled by logistic regression on {terms}.",
        "linear": "The true outcome was modelled by linear regression on {terms}.",
    },
}
