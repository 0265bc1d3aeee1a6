import pytest
import yaml

from tests.deploy.containers import DEPLOY, need, succeeds

RULES = DEPLOY / "prometheus/alerts.yml"
GATEWAY = 'up{job="gridcarve"}'
HEALTHY = {
    GATEWAY: "1x40",
    "gridcarve_nats_up": "1x40",
    'gridcarve_workers{stage="sizing"}': "1x40",
    'gridcarve_queue_depth{stage="sizing"}': "5x20 0 5x18",
    'gridcarve_runs_total{outcome="failed"}': "2x40",
    'gridcarve_runs_total{outcome="infeasible"}': "0+1x40",
    'gridcarve_retries_total{stage="sizing"}': "0x35 1x4",
    'gridcarve_rpc_seconds_count{code="NOT_FOUND"}': "0+1x40",
    "gridcarve_store_bytes": "70x40",
    "gridcarve_store_limit_bytes": "100x40",
}
TROUBLE = {
    "GridcarveGatewayDown": {GATEWAY: "1x5 stale"},
    "GridcarveNatsDown": {"gridcarve_nats_up": "1x35 0x4"},
    "GridcarveNoWorkers": {'gridcarve_workers{stage="sizing"}': "1x30 0x9"},
    "GridcarveBacklog": {'gridcarve_queue_depth{stage="sizing"}': "5x40"},
    "GridcarveRunsFailing": {'gridcarve_runs_total{outcome="failed"}': "0x35 1x4"},
    "GridcarveTasksRetried": {'gridcarve_retries_total{stage="sizing"}': "0+1x40"},
    # This series comes into being with the first error, and stays at 1.
    "GridcarveGatewayErrors": {'gridcarve_rpc_seconds_count{code="INTERNAL"}': "_x35 1x5"},
    "GridcarveStoreFilling": {"gridcarve_store_bytes": "90x40"},
}


def test_every_alert_has_its_case():
    assert [rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]] == list(TROUBLE)


@pytest.mark.parametrize("alert", [None, *TROUBLE])
def test_each_trouble_fires_its_alert_and_no_other(alert, tmp_path):
    need("promtool")
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "40m",
        "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
    }
    series = [{"series": name, "values": values} for name, values in (HEALTHY | TROUBLE.get(alert, {})).items()]
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}
    (tmp_path / "case.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [case]}))
    assert "SUCCESS" in succeeds("promtool", "test", "rules", tmp_path / "case.yml")
