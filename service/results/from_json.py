"""Results sent as JSON, put into the study's own terms."""

from collections.abc import Mapping
from functools import partial

from sqlalchemy import Connection

from core.cells import cell_of
from core.tables import listing
from service.access.roles import Caller
from service.context import Context
from service.errors import Fault, InvalidInput
from service.readers.numbers import Style
from service.results.reconcile import Report
from service.results.recording import Batch, receive
from service.results.schemas import Receipt, Result, ResultQuery
from service.storage import samples, withdrawals
from service.storage.ledger import Reading
from service.storage.samples import SampleRow
from service.storage.tables import FAILED
from service.studies.study import Study
from service.wording.voices import Sentence


def report(context: Context, study_id: str, results: list[Result], query: ResultQuery) -> Receipt:
    return receive(context, study_id, query, partial(_resolve, context.caller, results))


def _resolve(caller: Caller, results: list[Result], tx: Connection, study: Study) -> Batch:
    found, withdrawn = {}, withdrawals.people(tx, study.row)
    skipped = {each.sample_id for each in results if each.sample_id in withdrawn}
    if study.row.has_roster:
        found = samples.find(tx, study.row, (each.sample_id for each in results if each.sample_id))
    resolver = Resolver(study, caller.blind, found)
    reports = []
    faults: list[Fault] = []
    for index, result in enumerate(results):
        if result.sample_id in skipped:
            continue
        try:
            reports.append(resolver.report(result, f"results[{index}]"))
        except InvalidInput as error:
            faults += error.faults
    if faults:
        raise InvalidInput.listing(faults)
    return Batch(
        reports, {sample.sample_id: sample for sample in found.values()}, withdrawn=len(skipped)
    )


class Resolver:
    def __init__(self, study: Study, blind: bool, roster: dict[str, SampleRow]) -> None:
        self.study, self.blind, self.roster = study, blind, roster
        self.strata = {name: x for x, name in enumerate(study.design.names.strata)}
        self.interpreters = study.spec.interpreters()

    def report(self, result: Result, at: str) -> Report:
        sample_id, states_level = result.sample_id, "z" in result.model_fields_set
        if result.correction and result.retraction:
            raise InvalidInput.at(
                f"{at}.retraction", "Give a correction or a retraction, not both."
            )
        if sample_id and result.count != 1:
            raise InvalidInput.at(
                f"{at}.count", "A sample has one result. Drop count or sample_id."
            )
        if result.correction and not sample_id:
            raise InvalidInput.at(
                f"{at}.sample_id",
                "A correction needs the sample. Without ids, retract it and send a new result.",
            )
        if not states_level and not (result.retraction and sample_id):
            raise InvalidInput.at(
                f"{at}.z",
                Sentence(
                    (
                        "Required: a level, or null for a failed test.",
                        "Required, unless the test failed.",
                    )
                ),
            )
        cell: int | None
        if self.study.row.has_roster:
            cell, sample_id, *_ = self._sample(result, at)
        elif result.retraction and sample_id and result.y is None and result.t is None:
            cell = None
        else:
            cell = self.cell(result.stratum, result.y, result.t, at)
        # A client that writes every field sends a retraction with "z": null.
        any_level = result.retraction and sample_id and result.z is None
        reading = None if any_level else self.reading(result.z, f"{at}.z")
        return Report(
            Fault("", at),
            sample_id,
            cell,
            reading,
            result.count,
            result.correction,
            result.retraction,
        )

    def cell(self, stratum: str | None, y: int | None, t: int | None, at: str) -> int:
        if y is None or t is None:
            raise InvalidInput.at(
                f"{at}.{'y' if y is None else 't'}", "Required, since the study has no roster."
            )
        if stratum not in (self.strata or [None]):
            known = f"Give one of {listing(list(map(repr, self.strata)))}."
            raise InvalidInput.at(f"{at}.stratum", known if self.strata else "The study has none.")
        return cell_of(self.strata.get(stratum or "", 0), y, t)

    def reading(self, z: float | str | Mapping[str, str | None] | None, at: str) -> Reading:
        assay = self.study.assay
        if z is None:
            return Reading(FAILED)
        if self.study.spec.measure is None:
            return assay.combined(self._parts(z if isinstance(z, Mapping) else str(z), at))
        if isinstance(z, Mapping):
            raise InvalidInput.at(at, "Give a number.")
        try:
            return assay.read(self.interpreters[None], str(z), Style())
        except ValueError as error:
            raise InvalidInput.at(at, error.args[0]) from None

    def _parts(self, z: str | Mapping[str, str | None], at: str) -> list[Reading | None]:
        names = list(self.interpreters)
        if isinstance(z, str) and len(names) == 1:
            return [Reading(self._part(names[0], z, at))]
        if isinstance(z, str) or not z.keys() <= set(names):
            form = f"an object with the keys {names}" if names[0] else "a level's name"
            raise InvalidInput.at(at, f"Give {form}.")
        return [Reading(self._part(n, z[n], f"{at}.{n}")) if n and n in z else None for n in names]

    def _part(self, confounder: str | None, value: str | None, at: str) -> int:
        interpreter = self.interpreters[confounder]
        if value is None:
            return FAILED
        if value in interpreter.levels:
            return interpreter.levels.index(value)
        if self.study.spec.calls and (level := interpreter.level([value])) is not None:
            return level
        levels = listing([repr(level) for level in interpreter.levels])
        raise InvalidInput.at(
            at,
            Sentence(
                "Unknown level {value!r}. Give one of {levels}{@or_null}.",
                value=value,
                levels=levels,
            ),
        )

    def _sample(self, result: Result, at: str) -> SampleRow:
        if result.sample_id is None:
            raise InvalidInput.at(f"{at}.sample_id", "Required, since the study has a roster.")
        if result.sample_id not in self.roster:
            raise InvalidInput.at(f"{at}.sample_id", f"{result.sample_id!r} is not in the roster.")
        sample = self.roster[result.sample_id]
        stated = result.stratum, result.y, result.t
        for name, given, true in zip(
            ("stratum", "y", "t"), stated, self.study.place(sample.cell), strict=True
        ):
            # Checking a lab's guess against the roster would unblind it.
            if given is not None and (self.blind or given != true):
                cause = "The roster has this" if self.blind else "This differs from the roster"
                raise InvalidInput.at(f"{at}.{name}", f"{cause}. Send only sample_id and z.")
        return sample
