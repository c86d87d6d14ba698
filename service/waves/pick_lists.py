"""A wave as the lab sees it: which tubes to pull, and nothing of outcome or treatment."""

import csv
import io
from datetime import datetime
from functools import partial
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from core.sampling.record import Status
from service.context import Context
from service.errors import Conflict
from service.fields import Page, Paging, Request
from service.readers.values import as_text
from service.storage import samples, waves
from service.studies.study import Study, load
from service.waves.ordering import find


class PickListQuery(Request):
    format: Literal["json", "csv", "xlsx"] = "json"
    outstanding: bool = Field(False, description="true leaves out what has been reported.")


class PickListSummary(BaseModel):
    number: int = Field(description="The wave's number.")
    created_at: datetime
    size: int
    outstanding: int


class PickList(PickListSummary):
    samples: list[str] = Field(description="Without the cancelled and the unavailable.")


class PickListPage(Page[PickListSummary]):
    pass


class LabWork(BaseModel):
    study_id: str
    name: str
    pick_lists: list[PickListSummary] = Field(description="Those with tests outstanding.")


class LabWorkPage(Page[LabWork]):
    pass


def outstanding_work(context: Context, paging: Paging) -> LabWorkPage:
    with context.database.read() as tx:
        rows = waves.studies_at_lab(tx, context.caller.study_id, paging.after, paging.limit + 1)
        return LabWorkPage.of(paging, {row.key: Study(row) for row in rows}, partial(work_of, tx))


def work_of(tx: Connection, study: Study) -> LabWork:
    summaries = (_summary(tx, study, row) for row in waves.listed(tx, study.row.key))
    open_lists = [each for each in summaries if each.outstanding]
    return LabWork(study_id=study.row.id, name=study.spec.name, pick_lists=open_lists)


def listed(context: Context, study_id: str, paging: Paging) -> PickListPage:
    with context.database.read() as tx:
        study = load(tx, study_id)
        rows = waves.listed(tx, study.row.key, paging.after, paging.limit + 1)
        by_number = {row.number: row for row in rows}
        return PickListPage.of(paging, by_number, lambda row: _summary(tx, study, row))


def get(context: Context, study_id: str, number: int, outstanding: bool) -> PickList:
    with context.database.read() as tx:
        study = load(tx, study_id)
        summary = _summary(tx, study, find(tx, study, number))
        if not study.row.has_roster:
            raise Conflict("The study has no roster, so its waves name groups and no samples.")
        ids = waves.picked(tx, study.row.key, number)
        if outstanding:
            at_lab = {each.sample_id for each in samples.at_lab(tx, study.row.key, number)}
            ids = [sample_id for sample_id in ids if sample_id in at_lab]
        elif summary.size < len(ids):
            found = samples.find(tx, study.row, ids)
            live = Status.ORDERED, Status.REPORTED
            ids = [i for i in ids if found[i].wave == number and found[i].state in live]
    return PickList(**dict(summary), samples=ids)


def as_csv(picks: PickList) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["sample_id", "wave"])
    writer.writerows([as_text(sample_id), picks.number] for sample_id in picks.samples)
    # Without a byte-order mark Excel takes UTF-8 for the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def as_workbook(picks: PickList) -> bytes:
    import openpyxl

    workbook = openpyxl.Workbook()
    sheet = workbook.worksheets[0]
    sheet.append(["sample_id", "wave"])
    for row, sample_id in enumerate(picks.samples, 2):
        cell = sheet.cell(row, 1, sample_id)
        cell.data_type, cell.number_format = "s", "@"
        sheet.cell(row, 2, picks.number)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def _summary(tx: Connection, study: Study, row: waves.WaveRow) -> PickListSummary:
    orders = waves.of_wave(tx, study.row.key, row.number)
    return PickListSummary(
        number=row.number,
        created_at=row.created_at,
        size=sum(order.ordered - order.cancelled for order in orders),
        outstanding=sum(order.outstanding for order in orders),
    )
