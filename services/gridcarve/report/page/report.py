"""report.html: the findings first, then the evidence."""

from gridcarve.model.kinds import KINDS
from gridcarve.model.tariff import has_tariff
from gridcarve.network.topology import Topology
from gridcarve.reliability.rivals import has_microgrids
from gridcarve.report import findings
from gridcarve.report.page.bills import bill_charts
from gridcarve.report.page.cash_flow import cash_flow_charts
from gridcarve.report.page.chart import Scale
from gridcarve.report.page.costs import cost_charts, spread_charts
from gridcarve.report.page.dendrogram import dendrogram
from gridcarve.report.page.document import document
from gridcarve.report.page.feeder_map import feeder_map
from gridcarve.report.page.hardest_outage import hardest_outage_charts
from gridcarve.report.page.hourly import hourly
from gridcarve.report.page.network import network_charts, phase_charts
from gridcarve.report.page.reliability import choice_charts, hours_maps
from gridcarve.report.page.survival import survival_charts
from gridcarve.study.project import over_project
from gridcarve.v1.clustering_pb2 import BALANCING_LOAD
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.reliability_pb2 import ORIGIN_PAPER, ORIGIN_UNSPECIFIED
from gridcarve.v1.study_pb2 import Study


def report_page(study: Study, plan: Plan) -> bytes:
    study, topology = over_project(study), Topology(study.feeder)
    scale = Scale.of(sum(microgrid.load_mw for microgrid in plan.clustering.microgrids))
    timed = hourly(study, topology, plan, scale)
    is_cut = not study.clustering.partition and study.clustering.balance != BALANCING_LOAD
    is_cut &= plan.choice.origin in (ORIGIN_UNSPECIFIED, ORIGIN_PAPER)
    charts = {
        "feeder": [feeder_map(topology, plan)],
        "tree": dendrogram(plan.clustering, is_cut=is_cut),
        "costs": cost_charts(plan),
        "cash_flow": cash_flow_charts(findings.priced(plan).appraisal),
        "bills": bill_charts(plan.allocation) if has_tariff(study) else [],
        "inputs": timed.inputs,
        "dispatch": timed.dispatch,
        "network_in_time": timed.network,
        "network": network_charts(study, plan.allocation, scale),
        "phases": phase_charts(study, plan.allocation),
        "spread": spread_charts(plan, scale),
        "hardest": hardest_outage_charts(study, plan, scale),
        "survival": survival_charts(plan.outage),
        "hours": hours_maps(topology, plan),
        "choice": choice_charts(plan.choice),
    }
    built = findings.capacities(plan)
    return document(
        "report.html",
        [chart for group in charts.values() for chart in group],
        timed.clocks,
        plan=plan,
        study=study,
        title=plan.name or "Microgrid plan",
        show=charts,
        years_shown=list(timed.clocks),
        findings=findings.findings(plan),
        proof=findings.proof(plan),
        remedies=findings.remedies(plan),
        survivals=findings.survivals,
        priced=findings.priced(plan),
        how_many=findings.how_many(plan),
        has_microgrids=has_microgrids(plan),
        by_distance=ORIGIN_PAPER,
        built=built,
        ordered=findings.ordered,
        kind_names={kind.size_field: kind.name for kind in KINDS},
        built_total=findings.built_total(plan),
        sized_total=findings.sized_total(plan),
    )
