from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from service.access.roles import ADMINS, EVERY_ROLE, READERS, REPORTERS
from service.context import Context
from service.fields import Paging
from service.pages import lab, new_study, overview, planner, steps
from service.pages.parts import freshness
from service.pages.parts.forms import Form
from service.pages.parts.questions import QUESTIONS
from service.pages.parts.rendering import render, svg_file
from service.pages.parts.routing import Sent, go_to, make_page_router
from service.pages.report import view as report
from service.studies.schemas import StudyQuery
from service.transfer import routes as transfer
from service.waves import pick_lists
from service.waves import routes as waves
from service.web.routing import Called, StudyId, terms

router = make_page_router()

Done = Annotated[str, Query(max_length=20)]


@router.get("/", **terms(EVERY_ROLE, gate="estimates"))
def show_studies(
    request: Request, context: Called, query: Annotated[StudyQuery, Query()]
) -> Response:
    if context.caller.blind:
        return render(request, "lab.html", page=pick_lists.outstanding_work(context, query))
    return render(request, "studies.html", **overview.view(context, query))


@router.get("/planner", **terms(READERS, gate="plans"))
def show_planner(request: Request, numbers: Annotated[planner.Numbers, Query()]) -> Response:
    view = planner.view(numbers)
    example = not request.query_params
    return render(request, "planner.html", view["form"].status, example=example, **view)


@router.get("/planner/error.svg", **terms(READERS, gate="plans"))
def download_planner_figure(numbers: Annotated[planner.Numbers, Query()]) -> Response:
    return svg_file(planner.figure(numbers), "error")


@router.get("/new-study", **terms(ADMINS, all_studies=True))
def show_new_study(request: Request, numbers: Annotated[planner.Numbers, Query()]) -> Response:
    form = new_study.from_planner(numbers) if request.query_params else Form()
    return render(request, "new_study.html", form=form, back=new_study.to_planner(form))


@router.post("/new-study", **terms(ADMINS, all_studies=True, gate="plans"))
def start_study(request: Request, context: Called, form: Sent) -> Response:
    with form.catching():
        return go_to(request, f"/studies/{new_study.create(context, form)}")
    back = new_study.to_planner(form)
    return render(request, "new_study.html", form.status, form=form, back=back)


@router.get("/studies/{id}", **terms(READERS, gate="plans", fits=True))
def show_study(request: Request, context: Called, study_id: StudyId, done: Done = "") -> Response:
    return study_page(request, context, study_id, Form(), done)


@router.get("/studies/{id}/figures/{name}.svg", **terms(READERS, gate="plans", fits=True))
def download_figure(context: Called, study_id: StudyId, name: str) -> Response:
    return svg_file(report.figure(context, study_id, name), name)


@router.get("/lab", **terms(REPORTERS))
def show_earlier_work(
    request: Request, context: Called, paging: Annotated[Paging, Query()]
) -> Response:
    return render(request, "lab_studies.html", **lab.earlier(context, paging))


@router.get("/lab/{id}", **terms(REPORTERS))
def show_lab_study(
    request: Request, context: Called, study_id: StudyId, done: Done = ""
) -> Response:
    return render(request, "lab_study.html", done=done, **lab.of_study(context, study_id))


def study_page(
    request: Request, context: Context, study_id: str, form: Form, done: str = ""
) -> Response:
    view = (lab.of_study if context.caller.blind else report.view)(context, study_id)
    template = "lab_study.html" if context.caller.blind else "study.html"
    return render(request, template, form.status, sent=form, done=done, **view)


def _taking(step: steps.Step) -> Callable[..., Response]:
    def take_step(request: Request, context: Called, study_id: StudyId, form: Sent) -> Response:
        ask = None if form["confirmed"] else QUESTIONS.get(form.name)
        guarded = replace(
            form.storing_once(context, study_id),
            before=partial(freshness.require_current, context.caller, study_id, form["as_of"]),
            after=partial(ask, study_id) if ask else None,
        )
        with form.catching():
            step(guarded, study_id, form)
            return go_to(request, f"{lab.home(context, study_id)}?done={form.name}")
        return study_page(request, context, study_id, form)

    return take_step


for _name, (_step, _roles) in steps.STEPS.items():
    router.post(f"/studies/{{id}}/{_name}", **terms(_roles, gate="estimates"))(_taking(_step))

# The API's own downloads, for a browser that has a cookie and no key.
router.get("/studies/{id}/pick-lists/{number}", response_model=None, **terms(EVERY_ROLE))(
    waves.get_pick_list
)
_SHEETS: dict[str, Callable[..., Response]] = {
    "ledger.csv": transfer.get_ledger_csv,
    "analysis.csv": transfer.get_analysis_csv,
}
for _name, _download in _SHEETS.items():
    router.get(f"/studies/{{id}}/{_name}", **terms(READERS, gate="uploads"))(_download)
router.get("/studies/{id}/analysis.R", **terms(READERS, gate="estimates", fits=True))(
    transfer.get_analysis_r
)
