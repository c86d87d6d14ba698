"""Each level's figures against hand sums, statsmodels and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

from core import design as designs
from core.estimate import estimate
from core.inference.analysis import Analysis
from core.inference.reporting import on_logit_scale
from tests.simulated.lab import Lab
from tests.simulated.settings import Setting
from tests.support import design_of

TABLE = np.array(
    [
        [[270.0, 50, 40], [80, 120, 30], [30, 50, 20], [20, 180, 45]],
        [[100, 90, 35], [60, 30, 25], [45, 20, 30], [35, 40, 60]],
    ]
)


def by_hand(table, level):
    """The effect, the interaction, Z's effect and its log risk ratio, from a whole table."""
    arms = table[:, :2] + table[:, 2:]
    risk, people = table[:, 2:] / arms, arms.sum(axis=1)
    effects = ((risk[:, 1] - risk[:, 0]) * people).sum(axis=0) / people.sum(axis=0)
    risks = (risk * arms.sum(axis=2, keepdims=True)).sum(axis=(0, 1)) / table.sum()
    own = effects[level], effects[level] - effects[0], risks[level] - risks[0]
    return np.array([*own, np.log(risks[level] / risks[0])])


def figures(entry):
    return entry.effect, entry.interaction, entry.z_effect, entry.z_risk_ratio


def from_counts(sizes, revealed):
    design = design_of(sizes, revealed.shape[-1])
    return estimate(design, designs.Tests.of(design, revealed)).by_level


def test_from_counts_each_figure_is_the_hand_calculation():
    sizes = TABLE.sum(axis=-1) * [[9, 3, 2, 1]]
    first, *others = from_counts(sizes, TABLE)
    assert figures(first)[1:] == (None, None, None)
    for level, entry in enumerate(others, 1):
        expected = by_hand(TABLE * np.array([9, 3, 2, 1])[:, None], level)
        expected[-1] = np.exp(expected[-1])
        assert [each.estimate for each in figures(entry)] == pytest.approx(expected)


def test_from_counts_the_errors_and_intervals_are_the_bootstraps():
    rng, shares = np.random.default_rng(0), TABLE.ravel() / TABLE.sum()
    again = rng.multinomial(int(TABLE.sum()), shares, 3000).reshape(-1, *TABLE.shape)
    found = np.array([by_hand(each, 2) for each in again])
    entry = from_counts(TABLE.sum(axis=-1), TABLE)[2]
    errors, ends = found.std(axis=0), np.quantile(found, [0.025, 0.975], axis=0).T
    assert [each.standard_error for each in figures(entry)] == pytest.approx(errors, rel=0.05)
    given = np.array([[each.low, each.high] for each in figures(entry)])
    given[-1] = np.log(given[-1])
    assert (np.abs(given - ends) < 0.25 * errors[:, None]).all()


@pytest.mark.parametrize("thin", [0, 1])
def test_a_level_with_few_results_in_an_arm_has_nulls_and_a_reason(thin):
    revealed = np.full((1, 4, 2), 30.0)
    revealed[0, 1::2, thin] = 2
    found = from_counts([500] * 4, revealed)
    assert (found[thin].effect, found[thin].reason.facts["arm"]) == (None, "treated")
    assert found[1 - thin].effect is not None
    assert (found[1].z_effect, found[1].interaction) == (None, None)


def everyone_tested(setting, **changes):
    cohort = replace(setting.cohort(np.random.default_rng(0))[0], **changes)
    lab, people = Lab(cohort, np.random.default_rng(0)), cohort.people
    lab.report(np.arange(len(people)))
    markers = {f"z{n}": z for n, z in enumerate(np.atleast_2d(cohort.z))}
    rows = pd.DataFrame({"y": people.outcome.values, "t": people.treated, "age": people.columns[0]})
    return lab.analysis, rows.assign(site=people.cell // 4, **markers)


@pytest.mark.parametrize("adjustment", ["regression", "doubly_robust"])
def test_by_person_without_covariates_it_agrees_with_counts(adjustment):
    analysis, _ = everyone_tested(Setting("genotype", sites=2, interaction=0.5, size=3000))
    people = replace(analysis.people, columns=np.zeros((0, 3000)), adjusted=0, names=())
    design = replace(analysis.design, adjustment=adjustment)
    question = replace(analysis.question, people=people, design=design)
    found = Analysis(question, analysis.sample).estimate().by_level
    expected = estimate(analysis.design, analysis.tests).by_level
    for own, other in zip(figures(found[2]), figures(expected[2]), strict=True):
        assert own.estimate == pytest.approx(other.estimate, abs=1e-6)
        assert own.standard_error == pytest.approx(other.standard_error, rel=1e-4)


def test_a_measure_is_set_to_its_quartiles():
    analysis, rows = everyone_tested(Setting("log-normal", size=1500))
    low, high = analysis.estimate().by_level
    assert [low.level, high.level] == pytest.approx(rows.z0.quantile([0.25, 0.75]).tolist())
    model = smf.logit("y ~ t * z0 + age", rows).fit(disp=0)

    def risk(**values):
        return model.predict(rows.assign(**values)).mean()

    assert high.z_effect.estimate == pytest.approx(risk(z0=high.level) - risk(z0=low.level))
    assert low.effect.estimate == pytest.approx(risk(z0=low.level, t=1) - risk(z0=low.level, t=0))


@pytest.mark.parametrize("focus", [None, 1])
def test_a_panel_is_the_additive_model(focus):
    setting = Setting("deciding panel", size=3000, strength=0.4)
    analysis, rows = everyone_tested(setting, variable=replace(setting.panel, focus=focus))
    found, terms = analysis.estimate(), " + ".join(f"z{n}" for n in range(6))
    model = smf.logit(f"y ~ t + {terms} + age{' + t:z1' * bool(focus)}", rows).fit(disp=0)
    for name, own in [
        ("t", found.effects.ate),
        *((f"z{n}", found.by_marker[n].z_effect) for n in (1, 3)),
    ]:
        high, low = (model.predict(rows.assign(**{name: value})).mean() for value in (1, 0))
        assert own.estimate == pytest.approx(high - low, abs=0.02 * own.standard_error)
    assert found.by_marker[3].prevalence == pytest.approx(rows.z3.mean())
    assert len(found.by_level) == (2 if focus else 0)


def test_a_panels_marker_that_fails_or_is_never_found_does_no_harm():
    cohort = Setting("deciding panel", size=2000).cohort(np.random.default_rng(0))[0]
    z = cohort.z.copy()
    z[5], z[4, ::20] = 0, np.nan
    found = Lab(replace(cohort, z=z), np.random.default_rng(0)).test(500).estimate()
    never, failing = found.by_marker[5], found.by_marker[4]
    assert (never.prevalence, never.z_effect, never.results) == (0, None, 0)
    assert failing.failed > 10
    assert failing.prevalence == pytest.approx(cohort.z[4].mean(), abs=0.04)
    assert "unseen_level" in {each.code for each in found.notices}


@pytest.mark.parametrize("estimand", ["z_effect", "interaction"])
def test_waves_aimed_at_an_estimand_serve_it_better(estimand):
    cohort, variances = Setting(size=3000).cohort(np.random.default_rng(0))[0], []
    for aim in (estimand, "ate"):
        lab = Lab(cohort, np.random.default_rng(0), estimand=aim)
        fitted = [lab.test(150) for _ in range(3)][-1].fitted
        figure = fitted.full.aimed_at(replace(lab.design, estimand=estimand))
        variances.append(fitted.assess(figure).untested)
    assert variances[0] < variances[1]


def test_a_measure_that_is_mostly_zero_compares_zero_with_the_median_of_the_rest():
    analysis, rows = everyone_tested(Setting("mostly zero", size=1500))
    low, high = analysis.estimate().by_level
    assert [low.level, high.level] == pytest.approx([0, rows.z0[rows.z0 > 0].median()])
    assert high.z_effect.low > 0


def test_a_measure_with_one_value_has_no_effect_of_its_own():
    analysis, _ = everyone_tested(Setting("normal", size=300), z=np.ones(300))
    high = analysis.estimate().by_level[1]
    assert (high.z_effect, high.reason.key) == (None, "part.one_value")


@pytest.mark.parametrize("only", [0, 1])
def test_a_level_that_a_stratum_lacks_has_no_effect_on_the_whole_cohort(only):
    setting = Setting(sites=2, size=3000)
    cohort, site = setting.cohort(np.random.default_rng(0))
    analysis, _ = everyone_tested(setting, z=np.where(site, cohort.z, only))
    for found in (analysis.estimate(), estimate(analysis.design, analysis.tests)):
        entry = found.by_level[1]
        assert (entry.z_effect, entry.z_risk_ratio) == (None, None)
        assert entry.reason.facts["percent"] == pytest.approx(100 * (site == 0).mean())
        assert entry.effect is not None


def test_from_counts_the_interval_allows_for_a_rare_levels_bias_over_many_strata():
    table, rng = (
        np.array([[5000.0, 400], [3000, 500], [300, 90], [260, 170]]),
        np.random.default_rng(0),
    )
    sizes, truth = np.tile(table.sum(axis=1), (12, 1)), by_hand(table[None], 1)[2]
    shares = table / table.sum(axis=1, keepdims=True)
    found = (from_counts(sizes, 1.0 * rng.multinomial(30, shares, (12, 4))) for _ in range(60))
    effects = [each[1].z_effect for each in found]
    assert sum(each.low < truth < each.high for each in effects if each) >= 55


def test_a_rare_levels_interval_is_that_of_its_logit():
    risks, error = np.array([0.2, 0.05]), 0.03
    back = on_logit_scale(risks, np.array([1e9, 1.0]))
    for step in (-2 * error, 0, 2 * error):
        assert back(-0.15 + step) == pytest.approx(expit(logit(0.05) + step / 0.0475) - 0.2)


@pytest.mark.parametrize("focus", [None, 2])
def test_markers_that_the_results_cannot_tell_apart_have_no_effects_of_their_own(focus):
    setting = Setting("deciding panel", size=2000, strength=0.4)
    z = setting.cohort(np.random.default_rng(0))[0].z
    z[3], z[2, ::20] = 1 - z[2], np.nan
    found = everyone_tested(setting, z=z, variable=replace(setting.panel, focus=focus))[
        0
    ].estimate()
    assert [n for n, each in enumerate(found.by_marker) if each.z_effect is None] == [2, 3]
    assert found.by_marker[2].reason.key == "part.collinear"
    assert all(each.z_effect is None for each in found.by_level)


def test_a_marker_whose_carriers_all_have_one_outcome_has_no_interval():
    setting = Setting("deciding panel", size=2000, strength=0.4)
    cohort = setting.cohort(np.random.default_rng(0))[0]
    cohort.z[5] *= 1 - cohort.people.outcome.values
    entry = everyone_tested(setting, z=cohort.z)[0].estimate().by_marker[5]
    assert (entry.z_effect, entry.reason.facts) == (None, {"level": "1"})


def test_a_marker_that_decides_treatment_makes_the_estimate_provisional():
    setting = Setting("deciding panel", size=1000, strength=0.4)
    cohort = setting.cohort(np.random.default_rng(0))[0]
    cohort.z[1] = cohort.people.treated
    found = Lab(cohort, np.random.default_rng(0)).test(300).estimate()
    assert (found.status, found.by_marker[1].z_effect) == ("provisional", None)
    assert "separation.markers" in {each.key for each in found.notices}
