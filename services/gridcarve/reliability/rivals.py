"""Under `clustering.choose_by: cost`, a plan carries rival partitions through the stages. The last one chooses."""

import math

from gridcarve.errors import InfeasibleError, InputError
from gridcarve.stage import Evaluate, Method, Progress, Scatter, quiet
from gridcarve.v1.outage_pb2 import RIDE_THROUGH_NONE
from gridcarve.v1.plan_pb2 import Plan, Rival
from gridcarve.v1.reliability_pb2 import ORIGIN_NO_MICROGRIDS, ORIGIN_PAPER, Candidate
from gridcarve.v1.study_pb2 import Study

_CENTS = 2


def has_microgrids(plan: Plan) -> bool:
    """Otherwise its clustering holds the feeder's separate parts, which cannot island."""
    return plan.choice.origin != ORIGIN_NO_MICROGRIDS


def with_rivals(method: Method, study: Study, plan: Plan, progress: Progress, scatter: Scatter | None = None) -> Plan:
    """Apply a stage to the plan, and to each of its rivals: in turn, or by having `rival_shards` answered anywhere."""
    if not plan.rivals:
        return method(study, plan, progress)
    numbers = range(1 + len(plan.rivals))
    progress(f"{len(numbers)} candidates")
    if scatter:
        found = [Rival.FromString(reply) for reply in scatter([bytes([number]) for number in numbers])]
    else:
        found = [_advanced(method, study, plan, number, progress) for number in numbers]
    if all(rival.failure for rival in found):
        return _applied(method, study, found[0].plan, progress)  # to raise its own error
    found.sort(key=_rank)
    result = found[0].plan
    if result.HasField("allocation"):
        _explain(result, found)
    else:
        result.rivals.extend(found[1:])
    return result


def rival_shards(method: Method, study: Study, plan: Plan) -> Evaluate:
    return lambda request: _advanced(method, study, plan, request[0], quiet).SerializeToString()


def _advanced(method: Method, study: Study, plan: Plan, number: int, progress: Progress) -> Rival:
    """One of them after the stage. The plan itself is number 0."""
    rival = Rival(plan=plan) if number == 0 else plan.rivals[number - 1]
    rival.plan.ClearField("rivals")
    if rival.failure:
        return rival
    label = f"candidate {number + 1} of {1 + len(plan.rivals)}"
    try:
        return Rival(plan=_applied(method, study, rival.plan, lambda activity: progress(f"{label}: {activity}")))
    except (InfeasibleError, InputError) as error:
        return Rival(plan=rival.plan, failure=str(error))


def _applied(method: Method, study: Study, plan: Plan, progress: Progress) -> Plan:
    if not has_microgrids(plan):
        study = Study.FromString(study.SerializeToString())
        study.outage.ride_through = RIDE_THROUGH_NONE
    return method(study, plan, progress)


def _rank(rival: Rival) -> tuple[bool, float, int]:
    """A plan that holds comes first. Until they are placed, they keep their order."""
    plan = rival.plan
    if rival.failure or not plan.HasField("allocation"):
        return True, math.inf if rival.failure else 0, 0
    return not plan.allocation.holds, round(plan.reliability.cost.total, _CENTS), _count(plan)


def _count(plan: Plan) -> int:
    return len(plan.clustering.microgrids) * has_microgrids(plan)


def _explain(chosen: Plan, ranked: list[Rival]) -> None:
    for rival in ranked:
        plan = rival.plan
        ends = [branch for microgrid in plan.clustering.microgrids for branch in microgrid.boundary_branches]
        candidate = Candidate(
            origin=plan.choice.origin,
            microgrids=_count(plan),
            boundaries=[branch for branch in dict.fromkeys(ends) if ends.count(branch) > 1],
            holds=plan.allocation.holds,
            failure=rival.failure,
        )
        if not rival.failure:
            candidate.MergeFrom(Candidate(cost=plan.reliability.cost, after=plan.reliability.after))
            if candidate.origin == ORIGIN_PAPER:
                chosen.choice.saving_over_paper = candidate.cost.total - chosen.reliability.cost.total
        chosen.choice.candidates.append(candidate)
    if not has_microgrids(chosen):
        any_holds = any(candidate.holds for candidate in chosen.choice.candidates[1:])
        why = "is worth its cost" if any_holds else "holds"
        chosen.warnings.append(
            f"No partition that was tried {why}, so this plan has no microgrids and rides through no outage. "
            "To have them at any cost, set clustering.choose_by to distance."
        )
