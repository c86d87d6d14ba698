"""Ten cohorts in which the default working model is wrong, invented without sight of the checks."""

import numpy as np
from scipy.special import expit

from tests.simulated.scenarios import SURVIVAL, Scenario, followed, reported, yes_or_no


def cohort(treated, **columns):
    """Age in standard deviations, then each column from those before it, then the treatment."""

    def people(rng, size):
        rows = {"age": rng.normal(size=size)}
        for name, make in columns.items():
            rows[name] = make(rng, rows)
        return rows | {"t": yes_or_no(rng, expit(treated(rows)))}

    return people


def share(probability):
    return lambda rng, r: (rng.random(len(r["age"])) < probability).astype(int)


def noise(rng, rows):
    return rng.normal(size=len(rows["age"]))


def binary(logit):
    return lambda rng, r: {"y": yes_or_no(rng, expit(logit(r)))}


def competing(rng, relapse, death):
    """Constant cause-specific hazards. y is 0 if censored, 1 for a relapse and 2 for a death."""
    found = followed(rng, [relapse + death])
    first = np.asarray(yes_or_no(rng, relapse / (relapse + death)))
    return found | {"y": found["y"] * np.where(first, 1, 2), "true": found["true"] & first}


def drifting(study, rows, ids):
    reported(study, rows.assign(z=rows.z + 1.5 * bool(study.standing())), ids)


def panel(*names, **more):
    markers = [{"name": name, "levels": ["0", "1"]} for name in names]
    return {"confounder_model": "additive", "confounders": markers, **more}


def measure(low, high, **more):
    return {"measure": {"name": "z", "contrast": [low, high]}, **more}


def adjusted(*columns, **more):
    return {"adjust_column": ["age", *columns], **more}


CONTINUOUS = {"outcome_type": "continuous"}
COMPETING = {**SURVIVAL, "competing_value": "2"}
Z_EFFECT, INTERACTION = {"estimand": "z_effect"}, {"estimand": "interaction"}

INVENTED = {
    # Epistasis: only double mutants do badly, and they are the ones sent for transplant.
    "two mutations harm only together": Scenario(
        cohort(lambda r: -1.5 + 3.2 * r["a"] * r["b"], a=share(0.45), b=share(0.45), c=share(0.2)),
        binary(lambda r: -2 + 3.5 * r.a * r.b + 0.3 * r.c + 0.3 * r.age - 0.5 * r.t),
        adjusted(),
        panel("a", "b", "c"),
        size=8000,
        waves=(300, 300),
    ),
    # Gene by environment, and the carriers who smoke are the ones treated.
    "gene harms only smokers": Scenario(
        cohort(lambda r: -1 + 2.5 * r["z"] * r["smoker"], smoker=share(0.35), z=share(0.4)),
        lambda rng, r: followed(
            rng, [0.04 * np.exp(0.3 * r.age + r.smoker * (0.3 + 2.4 * r.z) - 0.4 * r.t)]
        ),
        adjusted("smoker", **SURVIVAL),
        size=8000,
        waves=(300, 300),
    ),
    # The young gain most and are treated most; the model gives everyone their benefit.
    "benefit fades with age": Scenario(
        cohort(lambda r: -1.5 - 1.2 * r["age"] + 0.5 * r["z"], z=noise),
        lambda rng, r: {"y": 0.5 * r.age + 0.5 * r.z - r.t * (0.5 - 0.4 * r.age) + noise(rng, r)},
        adjusted(**CONTINUOUS),
        measure(-0.7, 0.7),
    ),
    # A batch effect: the second wave's reagent lot reads 1.5 standard deviations high.
    "assay recalibrated between waves": Scenario(
        cohort(lambda r: -0.5 + 1.2 * r["z"], z=noise),
        lambda rng, r: {"y": 0.3 * r.age + r.z - 0.5 * r.t + noise(rng, r)},
        adjusted(**CONTINUOUS),
        measure(-0.7, 0.7),
        lab=drifting,
    ),
    # Costs are skewed and their causes multiply: z, commoner in the old, adds most to theirs.
    "skewed costs that multiply": Scenario(
        cohort(
            lambda r: -0.5 + 0.8 * r["z"],
            z=lambda rng, r: yes_or_no(rng, expit(-1 + 1.5 * r["age"])).astype(int),
        ),
        lambda rng, r: {"y": np.exp(0.6 * r.age + 0.8 * r.z - 0.4 * r.t + 0.5 * noise(rng, r))},
        adjusted(**CONTINUOUS),
        Z_EFFECT,
        "z_effect",
    ),
    # A hormone that varies more in men, and carries risk only in them.
    "measure matters in one sex": Scenario(
        cohort(
            lambda r: -0.5 + 0.5 * r["z"],
            male=share(0.5),
            z=lambda rng, r: (0.6 + 0.9 * r["male"]) * noise(rng, r),
        ),
        binary(lambda r: -1.3 + 0.3 * r.age + 1.3 * r.z * r.male - 0.5 * r.t),
        adjusted("male"),
        measure(-0.7, 0.7, **Z_EFFECT),
        "z_effect",
        waves=(300, 300),
    ),
    # Relapse is as modelled, but the thin and the obese die first, and are seldom treated.
    "competing death at both extremes": Scenario(
        cohort(lambda r: 1 - 1.2 * r["z"] ** 2, z=noise),
        lambda rng, r: competing(
            rng,
            0.2 * np.exp(0.2 * r.z + 0.2 * r.age - 0.4 * r.t),
            0.03 * np.exp(0.2 * r.age + 1.1 * np.minimum(r.z**2, 3)),
        ),
        adjusted(**COMPETING),
        measure(-0.7, 0.7),
        size=8000,
    ),
    # The model is free to give each arm its own effect of z, but not each arm of each sex.
    "gene predicts response in women": Scenario(
        cohort(lambda r: -2 + 3 * r["woman"] + 0.3 * r["z"], woman=share(0.4), z=share(0.4)),
        binary(lambda r: -0.5 + 0.3 * r.age + 0.4 * r.z - 2.8 * r.t * (r.z - 0.4) * r.woman),
        adjusted("woman"),
        INTERACTION,
        "interaction",
        size=8000,
        waves=(300, 300),
    ),
    # A symptom score cannot go below 0, so the mildly ill, seldom treated, have little to gain.
    "score with a floor": Scenario(
        cohort(lambda r: -1.5 + 1.3 * r["a"] + 1.3 * r["b"], a=share(0.3), b=share(0.3)),
        lambda rng, r: {
            "y": np.maximum(
                0, -0.8 + 0.3 * r.age + 1.5 * r.a + 1.5 * r.b - 1.2 * r.t + 0.7 * noise(rng, r)
            )
        },
        adjusted(**CONTINUOUS),
        panel("a", "b"),
    ),
    # The emergency patients die early or not at all, and they are seldom treated.
    "emergency admission matters early": Scenario(
        cohort(lambda r: 1 - 3 * r["acute"] + 0.5 * r["z"], acute=share(0.4), z=noise),
        lambda rng, r: followed(
            rng,
            [
                base * np.exp(0.4 * r.z + 0.2 * r.age - 0.3 * r.t)
                for base in (0.03 + 1.2 * r.acute, 0.2 - 0.17 * r.acute)
            ],
            ends=[0.5],
        ),
        adjusted("acute", **SURVIVAL),
        measure(-0.7, 0.7),
        size=8000,
    ),
}
