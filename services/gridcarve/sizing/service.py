"""Sizing, as a worker runs it, with its scenarios or its rival partitions shared among all the sizing workers."""

from collections.abc import Sequence

from gridcarve.reliability.rivals import rival_shards, with_rivals
from gridcarve.runtime.job import Service
from gridcarve.sizing.decomposition.shards import Evaluator
from gridcarve.sizing.method import size, warm_up
from gridcarve.stage import Evaluate, Progress, Scatter
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.shard_pb2 import ShardReply, ShardRequest
from gridcarve.v1.study_pb2 import Study


def _solve(study: Study, plan: Plan, progress: Progress, scatter: Scatter) -> Plan:
    def runner(requests: Sequence[ShardRequest]) -> list[ShardReply]:
        return [ShardReply.FromString(reply) for reply in scatter([each.SerializeToString() for each in requests])]

    return (
        with_rivals(size, study, plan, progress, scatter) if plan.rivals else size(study, plan, progress, runner=runner)
    )


def _shards(study: Study, plan: Plan) -> Evaluate:
    if plan.rivals:
        return rival_shards(size, study, plan)
    evaluator = Evaluator(study, plan.clustering)
    return lambda request: evaluator.answer(ShardRequest.FromString(request)).SerializeToString()


SERVICE = Service(_solve, _shards, warm_up)
