from fastapi.concurrency import run_in_threadpool

from service.access.roles import READERS
from service.analysis import estimates, plans, simulations
from service.web.routing import make_router, terms

router = make_router("analysis")


@router.post("/v1/plans", **terms(READERS, gate="plans"))
async def make_plan(request: plans.PlanRequest) -> plans.Plan:
    """Say which groups to test and how many tests are needed. Stores nothing.

    Plan with `budget_needed`; `assumption` says what it took q to be. The `bounds` are the paper's
    guarantees, and are thousands of times larger.
    """
    if request.predict or request.strata:
        return await run_in_threadpool(plans.plan, request)
    # Less work than handing it to a thread.
    return plans.plan(request)


@router.post("/v1/estimates", **terms(READERS, gate="estimates"))
def make_estimate(request: estimates.EstimateRequest) -> estimates.Estimate:
    """Estimate the average treatment effect from counts and results. Stores nothing."""
    return estimates.estimate(request)


@router.post("/v1/simulations", **terms(READERS, gate="simulations"))
def simulate(request: simulations.SimulationRequest) -> simulations.Simulation:
    """Simulate error against budget for each policy. Seeded, and stores nothing."""
    return simulations.simulate(request)
