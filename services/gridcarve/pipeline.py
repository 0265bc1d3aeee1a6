"""All three stages in one process."""

from collections.abc import Iterator

from gridcarve.errors import InputError
from gridcarve.reliability.rivals import with_rivals
from gridcarve.stage import Method, Progress, quiet
from gridcarve.study.assumptions import new_plan
from gridcarve.study.validation import validate
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study


def plan(study: Study, *, until: str | None = None, progress: Progress = quiet) -> Plan:
    """Cluster, size and allocate, or stop after `until`: "clustering" or "sizing".

    Raises InputError for a faulty study, and InfeasibleError when no design meets its limits.
    A plan that breaks a limit under AC power flow is returned, with `allocation.holds` false.
    """
    if until not in (None, "clustering", "sizing", "allocation"):
        raise InputError.at("until", f'there is no stage "{until}". Give clustering or sizing.')
    validate(study, to_allocate=until in (None, "allocation"))
    result = new_plan(study)
    for name, method in _stages(study, progress):
        result = with_rivals(method, study, result, _labelled(name, progress))
        if name == until:
            break
    result.ClearField("rivals")
    return result


def _stages(study: Study, progress: Progress) -> Iterator[tuple[str, Method]]:
    """A stage's solvers are imported only when it is reached."""
    from gridcarve.clustering.method import cluster

    yield "clustering", cluster
    progress("sizing: loading its solver")
    from gridcarve.model.outage import rides_through
    from gridcarve.sizing.method import size, warm_up

    warm_up(with_outages=rides_through(study))
    yield "sizing", size
    progress("allocation: loading its solvers")
    from gridcarve.allocation.method import allocate

    yield "allocation", allocate


def _labelled(stage: str, progress: Progress) -> Progress:
    return lambda activity: progress(f"{stage}: {activity}")
