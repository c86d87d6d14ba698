"""A made-up population whose figures are known, and a study of it run through the API."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tests.support import Study, codes, ok

SURVIVAL = {"outcome_type": "survival", "time_column": "time", "horizon": 5}
CHECKS = {"measure_shape", "hazards_misfit", "proxy_confounds", "marker_interaction"}
CHECKS |= {"covariate_shape"}
CHECKS |= {"covariate_interaction", "adjustments_disagree", "follows_the_draw", "uneven_withdrawal"}


def reported(study, rows, ids):
    """The lab answers for everyone who was drawn."""
    found = rows.loc[ids, study.tested]
    if study.created["confounders"]:
        calls = found.astype(int).astype(str).to_dict("records")
    else:
        calls = found.z.tolist()
    ok(study.send(*({"sample_id": i, "z": z} for i, z in zip(ids, calls, strict=True))))


@dataclass(frozen=True, eq=False)
class Scenario:
    """`people(rng, size)` gives the columns that come before the outcome, `t` among them.

    `outcome(rng, rows)` gives the rest: `y`, perhaps `time`, and `true`, the outcome by the
    horizon if nobody were censored. The tested variable is `z`, or a column for each marker.
    `figure` is what the scenario is about: a key of `truths`.
    """

    people: Callable
    outcome: Callable
    roster: dict
    study: dict = field(default_factory=dict)
    figure: str = "ate"
    size: int = 6000
    waves: tuple[int, ...] = (250, 250)
    lab: Callable = reported

    @property
    def markers(self):
        return [each["name"] for each in self.study.get("confounders", ())]

    def rows(self, rng, size=None):
        rows = pd.DataFrame(self.people(rng, size or self.size))
        rows = rows.assign(**self.outcome(rng, rows))
        rows = rows.astype(dict.fromkeys(rows.select_dtypes(bool), int))
        return rows.set_axis(pd.Index([f"P{n}" for n in range(len(rows))], name="id"))

    def started(self, api, rows, seed):
        z = {} if self.study.keys() & {"measure", "confounders"} else {"levels": 2}
        fields = {"policy": "adaptive", "budget": len(rows), **z, **self.study}
        study = Study(api, seed=str(seed), **fields)
        study.tested, study.drawn = self.markers or ["z"], []
        ok(study.roster(as_file(rows), **self.roster))
        return study

    def run(self, api, seed):
        """The study after its waves, and its cohort."""
        rows = self.rows(np.random.default_rng([28, seed]))
        study = self.started(api, rows, seed)
        for size in self.waves:
            study.drawn += (ids := ok(study.wave(size), 201)["samples"])
            self.lab(study, rows, ids)
        return study, rows

    @cached_property
    def truths(self):
        """By brute force on a million people, with the same random numbers in each world."""
        rows = pd.DataFrame(self.people(np.random.default_rng(0), 1_000_000))

        def world(**forced):
            found = self.outcome(np.random.default_rng(1), rows.assign(**forced))
            return np.asarray(found.get("true", found["y"]), dtype=float)

        effect = world(t=1) - world(t=0)
        found = {"ate": effect.mean(), "att": effect[rows.t == 1].mean()}
        found |= {"risk_treated": world(t=1).mean(), "risk_untreated": world(t=0).mean()}
        for name in self.markers:
            found[name] = (world(**{name: rows[name].max()}) - world(**{name: 0})).mean()
        if not (z := self.study.get("focus") if self.markers else "z"):
            return found
        if measure := self.study.get("measure"):
            ends = measure["contrast"]
            effects = [(world(t=1, z=end) - world(t=0, z=end)).mean() for end in ends]
        else:
            ends = 0, int(rows[z].max())
            effects = [effect[rows[z] == end].mean() for end in ends]
        z_effect = (world(**{z: ends[1]}) - world(**{z: ends[0]})).mean()
        return found | {"z_effect": z_effect, "interaction": effects[1] - effects[0]}


def figure_of(estimate, name):
    """One of `Scenario.truths`, as answered. None if it is not given."""
    if name == "ate":
        return {"estimate": estimate["ate"], "interval": estimate["interval"]}
    if name in ("z_effect", "interaction"):
        return estimate["by_level"][-1][name]
    if name in estimate["effects"]:
        return estimate["effects"][name]
    return next(each["z_effect"] for each in estimate["by_marker"] if each["name"] == name)


def names(estimate, figure):
    """Whether a check's warning names this one of `Scenario.truths`."""
    said = " ".join(each["message"] for each in estimate["warnings"] if each["code"] in CHECKS)
    return bool(re.search(rf"\b{figure} (by|at) |marker '{figure}' by", said))


def is_held_by_a_check(estimate):
    said = (each["message"] for each in estimate["warnings"] if each["code"] in CHECKS)
    return any("does not hold back" not in each for each in said)


def follow(study, rows, roster, estimate):
    """The estimate after doing as the warnings say, one at a time, with no further test."""
    for _ in range(4):
        said = " ".join(each["message"] for each in estimate["warnings"] if each["code"] in CHECKS)
        if setting := re.search(r"Set (measure\.)?(\w+) to '?(\w+)", said):
            within, name, value = setting.groups()
            change = {name: json.loads(value) if within else value}
            ok(study.patch(**{"measure": change} if within else change))
        elif "proxy_confounds" in codes(estimate):
            adjusted = np.r_[np.ravel(roster["adjust_column"]), np.ravel(roster["proxy_column"])]
            roster = roster | {"adjust_column": adjusted.tolist(), "proxy_column": []}
            ok(study.roster(as_file(rows), amendment="Adjusted", **roster))
        elif "follows_the_draw" in codes(estimate):
            ok(study.roster(as_file(rows), amendment="Without that column", **roster))
        elif column := re.search(r"differs with '(\w+)'", said):
            rows, roster = _stratified(rows, roster, column[1])
            ok(study.roster(as_file(rows), amendment="Stratified", **roster))
        else:
            break
        estimate = study.get("/estimate")
    return estimate


def _stratified(rows, roster, column):
    bands = rows[column] if rows[column].nunique() < 4 else pd.qcut(rows[column], 3, labels=False)
    strata = {*np.ravel(roster.get("covariate_column", [])).tolist(), f"{column}_band"}
    return rows.assign(**{f"{column}_band": bands}), roster | {"covariate_column": sorted(strata)}


def as_file(rows):
    return rows.drop(columns="true", errors="ignore").to_csv()


def yes_or_no(rng, probability):
    return rng.random(len(probability)) < probability


def followed(rng, hazards, ends=(), censoring=0.05):
    """Times to an event whose `hazards` are constant between the `ends`."""
    left = rng.exponential(size=len(hazards[0]))
    time = np.zeros(len(left))
    for hazard, length in zip(hazards, np.diff([0, *ends, 1e9]), strict=True):
        spent = np.minimum(left / np.asarray(hazard), length)
        time, left = time + spent, np.maximum(left - spent * np.asarray(hazard), 0)
    end = np.minimum(rng.exponential(size=len(left)) / np.asarray(censoring), 6)
    return {"y": time <= end, "time": np.minimum(time, end), "true": time <= SURVIVAL["horizon"]}
