"""Populations that a model does not fit, and like ones that it does."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, ndtri

from tests.simulated.scenarios import SURVIVAL, Scenario, followed, yes_or_no

X = {"adjust_column": "x"}
Z_EFFECT = {"estimand": "z_effect"}
QUARTILE = float(ndtri(0.75))
MARKERS = [{"name": name, "levels": ["0", "1"]} for name in "abcde"]
PANEL = {"confounders": MARKERS, "confounder_model": "additive"}


def measure(low=-QUARTILE, high=QUARTILE, **shape):
    return {"measure": {"name": "z", "contrast": [low, high], **shape}}


def skewed_measure(spread=1.5, **shape):
    return measure(np.exp(-spread * QUARTILE), np.exp(spread * QUARTILE), **shape)


def carriers(rng, size, copies=1):
    x, z = rng.normal(size=size), rng.binomial(copies, 0.3, size)
    return {"x": x, "z": z, "t": yes_or_no(rng, expit(-0.6 + 0.4 * x + 1.5 * (z > 0)))}


def genotypes(rng, size):
    return carriers(rng, size, 2)


def staged(rng, size):
    rows = carriers(rng, size) | {"stage": rng.random(size) < 0.4}
    return rows | {"t": yes_or_no(rng, expit(-1.3 + 0.5 * rows["z"] + 2.2 * rows["stage"]))}


def markers(rng, size, strength=0.8):
    rows = {"x": rng.normal(size=size)} | {name: rng.binomial(1, 0.3, size) for name in "abcde"}
    push = 0.4 * rows["x"] + strength * (rows["a"] - 0.5) + 0.4 * rows["b"]
    return rows | {"t": yes_or_no(rng, expit(-0.4 + push))}


def measured(rng, size):
    x, u = rng.normal(size=(2, size))
    return {"x": x, "z": u, "t": yes_or_no(rng, expit(0.4 * x + 0.8 * u))}


def skewed(rng, size, spread=1.5):
    rows = measured(rng, size)
    return rows | {"z": np.exp(spread * rows["z"])}


def with_zeros(rng, size):
    rows = skewed(rng, size, 1.8)
    return rows | {"z": rows["z"].round(1)}


def with_ancestry(rng, size):
    x, ancestry = rng.normal(size=(2, size))
    z = yes_or_no(rng, expit(-1.1 + 1.3 * ancestry))
    return {"x": x, "ancestry": ancestry, "z": z, "t": yes_or_no(rng, expit(0.4 * x + 0.5 * z))}


def binary(push):
    return lambda rng, r: {"y": yes_or_no(rng, expit(-1 + 0.4 * r.x + push(r)))}


def timed(early, late, treated=0.7, censoring=lambda r: 0.05):
    """The hazard ratios are `early` for 1.5 of the 5 years, and then `late`."""

    def outcome(rng, r):
        usual = 0.09 * np.exp(0.4 * r.x) * treated**r.t
        return followed(rng, [usual * early(r), usual * late(r)], [1.5], censoring(r))

    return outcome


def steady(ratio, **options):
    return timed(ratio, ratio, **options)


def top_quarter(rng, r):
    excess = np.maximum(r.z - QUARTILE, 0)
    return {"y": yes_or_no(rng, expit(-2.5 + 0.4 * r.x + (3.5 - 2.5 * r.t) * excess))}


def top_quarter_alike(rng, r, step=1):
    return {
        "y": yes_or_no(rng, expit(-2.5 + 0.4 * r.x + step * (2.8 - 2 * r.t) * (r.z > QUARTILE)))
    }


ON_THE_LOG = binary(lambda r: -0.3 * r.t + 0.8 * np.log(r.z) / 1.5)
BY_ANCESTRY = X | {"proxy_column": "ancestry"}

MISFITS = {
    "carriers' hazard ratio is 3, then 1": Scenario(
        carriers, timed(lambda r: 3.0**r.z, lambda r: 1), SURVIVAL | X, Z_EFFECT, "z_effect"
    ),
    "stage drives treatment; its hazard ratio is 4, then 0.7": Scenario(
        staged,
        timed(lambda r: 4.0**r.stage, lambda r: 0.7**r.stage, treated=1),
        SURVIVAL | {"adjust_column": ["x", "stage"]},
    ),
    "a marker's hazard ratio is 4, then 0.7": Scenario(
        markers, timed(lambda r: 4.0**r.c, lambda r: 0.7**r.c), SURVIVAL | X, PANEL, "c"
    ),
    "the like for carriers as three genotypes": Scenario(
        genotypes,
        timed(lambda r: 4.0 ** (r.z > 0), lambda r: 0.7 ** (r.z > 0)),
        SURVIVAL | X,
        {"levels": 3},
    ),
    "a measure's top quarter is at risk and benefits, by degrees": Scenario(
        measured, top_quarter, X, measure() | {"estimand": "interaction"}, "interaction"
    ),
    "the same, with a step at the quartile": Scenario(
        measured, top_quarter_alike, X, measure() | {"estimand": "interaction"}, "interaction"
    ),
    "the same, with a step half as high": Scenario(
        measured,
        partial(top_quarter_alike, step=0.5),
        X,
        measure() | {"estimand": "interaction"},
        "interaction",
    ),
    "a null gene; ancestry is its proxy and a cause": Scenario(
        with_ancestry,
        binary(lambda r: -0.3 * r.t + 0.5 * r.ancestry),
        BY_ANCESTRY,
        Z_EFFECT,
        "z_effect",
    ),
    "a drug given to, and working in, one marker's carriers": Scenario(
        lambda rng, size: markers(rng, size, 3.5),
        binary(lambda r: 0.8 * r.a - 1.6 * r.t * r.a + 0.5 * r.b),
        X,
        PANEL,
        "att",
    ),
    "a skewed measure that acts by its logarithm, as a line": Scenario(
        skewed, ON_THE_LOG, X, skewed_measure()
    ),
    "the same, as a spline": Scenario(
        skewed, ON_THE_LOG, X, skewed_measure(spline=True) | Z_EFFECT, "z_effect"
    ),
    "the like with some zeros, so that it has no logarithm": Scenario(
        with_zeros, binary(lambda r: np.log(r.z + 0.05) / 1.8), X, measure(0.3, 3.4)
    ),
    "a skewed measure that acts from a threshold": Scenario(
        lambda rng, size: skewed(rng, size, 0.7),
        binary(lambda r: -0.3 * r.t + 1.2 * (r.z > 1.2)),
        X,
        skewed_measure(0.7) | Z_EFFECT,
        "z_effect",
    ),
    "a spline of a measure that acts in waves": Scenario(
        measured,
        binary(lambda r: -0.3 * r.t + 1.2 * np.sin(2.6 * r.z)),
        X,
        measure(spline=True) | Z_EFFECT,
        "z_effect",
    ),
    "censoring that depends on a proxy": Scenario(
        with_ancestry,
        steady(
            lambda r: np.exp(0.8 * r.ancestry),
            censoring=lambda r: 0.03 + 0.4 * r.t * (r.ancestry > 0),
        ),
        SURVIVAL | BY_ANCESTRY,
    ),
}
WEIGHTED = {"time_column": "time", "horizon": 5} | BY_ANCESTRY
MISFITS["the same, with weights for censoring"] = replace(
    MISFITS["censoring that depends on a proxy"], roster=WEIGHTED
)


_LINEAR = binary(lambda r: -0.3 * r.t + 0.8 * r.z)
_OF_MARKERS = binary(lambda r: -0.3 * r.t + 0.8 * r.a + 0.5 * r.b)
_HAZARDS = Scenario(with_ancestry, steady(lambda r: 2.0**r.z), SURVIVAL | BY_ANCESTRY)


def _with_a_reading(rng, size, people=measured):
    rows = people(rng, size)
    return rows | {"ancestry": rows["z"] + 0.3 * rng.normal(size=size)}


def _with_ten_columns(rng, size):
    rows = _with_a_reading(rng, size, genotypes) | {"site": rng.integers(0, 3, size)}
    return rows | {f"x{n}": rng.normal(size=size) > n % 2 for n in range(9)}


def _quantity(rng, r):
    return {"y": 0.4 * r.x - 0.3 * r.t + 0.8 * r.z + rng.lognormal(0, 0.7, len(r))}


_TEN = {"adjust_column": ["x", *(f"x{n}" for n in range(9))], "proxy_column": "ancestry"}
_SMALL = {"size": 800, "waves": (50, 50)}

FITS = {
    "800 people, 100 tests": Scenario(with_ancestry, _LINEAR, BY_ANCESTRY, **_SMALL),
    "the same with a measure": Scenario(_with_a_reading, _LINEAR, BY_ANCESTRY, measure(), **_SMALL),
    "the same with survival": replace(_HAZARDS, **_SMALL),
    "ten covariates and three strata, by OWSP": Scenario(
        _with_ten_columns,
        _LINEAR,
        _TEN | {"covariate_column": "site"},
        {"levels": 3, "policy": "owsp"},
    ),
    "a skewed quantity": Scenario(
        with_ancestry, _quantity, BY_ANCESTRY | {"outcome_type": "continuous"}
    ),
    "a risk of 3%": Scenario(with_ancestry, binary(lambda r: 0.8 * r.z - 2.8), BY_ANCESTRY),
    "a variant and a proxy": Scenario(with_ancestry, _LINEAR, BY_ANCESTRY),
    "its z_effect, with a very good proxy": Scenario(
        lambda rng, size: _with_a_reading(rng, size, carriers),
        _LINEAR,
        BY_ANCESTRY,
        Z_EFFECT,
        "z_effect",
    ),
    "survival with a proxy": _HAZARDS,
    "the same, with weights for censoring": replace(_HAZARDS, roster=WEIGHTED),
    "its z_effect": replace(_HAZARDS, study=Z_EFFECT, figure="z_effect"),
    "survival with three genotypes, 200 tests": Scenario(
        genotypes, steady(lambda r: 1.6**r.z), SURVIVAL | X, {"levels": 3}, waves=(100, 100)
    ),
    "survival with a measure and a proxy, z_effect": Scenario(
        _with_a_reading,
        steady(lambda r: np.exp(0.5 * r.z)),
        SURVIVAL | BY_ANCESTRY,
        measure() | Z_EFFECT,
        "z_effect",
    ),
    "survival with a panel": Scenario(markers, steady(lambda r: 2.0**r.a), SURVIVAL | X, PANEL),
    "a panel": Scenario(markers, _OF_MARKERS, X, PANEL),
    "a measure, 200 tests": Scenario(measured, _LINEAR, X, measure(), waves=(100, 100)),
    "its interaction, with a proxy": Scenario(
        _with_a_reading,
        _LINEAR,
        BY_ANCESTRY,
        measure() | {"estimand": "interaction"},
        "interaction",
    ),
    "a skewed measure that acts in a line": Scenario(
        lambda rng, size: skewed(rng, size, 0.7),
        binary(lambda r: -0.3 * r.t + 0.4 * r.z),
        X,
        skewed_measure(0.7),
    ),
    "a spline of a U-shaped measure, z_effect": Scenario(
        measured,
        binary(lambda r: -0.3 * r.t + 0.3 * r.z + 0.8 * np.sqrt(1 + r.z**2) - 1),
        X,
        measure(spline=True) | Z_EFFECT,
        "z_effect",
    ),
}
