"""`docker compose up --scale sizing=2`, as plain processes."""

import asyncio
import json
import re
import shutil
import ssl
import subprocess
from urllib.parse import urlencode

import nats
import pytest
import yaml
from google.protobuf import json_format

import gridcarve
from tests.deploy.containers import DEPLOY, SCRIPTS, Host, need, succeeds
from tests.stack import ROOT, eventually, http_get, tiny_study, untimed

pytestmark = pytest.mark.slow

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
REPLICAS = {"nats": "nats", "gateway": "gateway", "clustering": "clustering", "allocation": "allocation"}
REPLICAS |= {"sizing-1": "sizing", "sizing-2": "sizing"}


def container(host, name, service):
    """Volumes are folders in one place, so that the service that writes the credentials sees them side by side."""
    mounts = [volume.split(":")[:2] for volume in SERVICES[service]["volumes"]]
    writer = dict(volume.split(":") for volume in SERVICES["credentials"]["volumes"])
    folders = {at: host.volume(writer.get(source, source).lstrip("/")) for source, at in mounts if source[0] != "."}
    files = {
        at: {f.name: f.read_text() for f in (ROOT / source).iterdir()} for source, at in mounts if source[0] == "."
    }
    return host.add(name, folders, SERVICES[service].get("environment", {})), files


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    need("openssl")
    with Host(tmp_path_factory.mktemp("compose")) as host:
        writer = host.add("credentials", {"/credentials": host.volume("credentials")}, {})
        succeeds(*writer.command(SERVICES["credentials"]["command"]))
        for name, service in REPLICAS.items():
            replica, files = container(host, name, service)
            for mount, texts in files.items():
                replica.configure(mount, texts if service != "nats" else {"nats.conf": texts["nats.conf"]})
            replica.start(SERVICES[service]["command"])
        for name, service in REPLICAS.items():
            host.containers[name].wait_until_passes(SERVICES[service]["healthcheck"]["test"][1:])
        host.authority, host.token = (host.volume("credentials/client") / name for name in ("ca.crt", "token"))
        host.gateway = host.containers["gateway"].address(50051)
        client = gridcarve.Client(host.gateway, server_ca=host.authority, token=host.token.read_text().strip())
        host.client = host.enter_context(client)
        yield host


def test_the_file_is_valid_and_the_image_passes_its_linter():
    succeeds(SCRIPTS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml")
    succeeds(SCRIPTS / "hadolint", DEPLOY / "Dockerfile")


def test_all_that_is_copied_or_mounted_exists():
    dockerfile, admitted = (DEPLOY / "Dockerfile").read_text(), (ROOT / ".dockerignore").read_text().split()
    copied = [path for line in re.findall(r"^COPY ([^-].*)", dockerfile, re.M) for path in line.split()[:-1]]
    assert {f"!{path}" for path in copied} == {line for line in admitted if line.startswith("!")}
    mounts = [volume.split(":")[:2] for service in SERVICES.values() for volume in service["volumes"]]
    assert [path for path in copied + [s for s, _ in mounts if s[0] == "."] if not (ROOT / path).exists()] == []
    written = [volume.split(":")[1] for name in ("credentials", "nats") for volume in SERVICES[name]["volumes"]]
    owned = re.search(r"install -d -o 65534 (.*\\\n.*)", dockerfile)[1].split()
    assert set(written) - set(owned) == {"/etc/nats"}


@pytest.mark.parametrize("name", SERVICES)
def test_no_container_is_root_or_open_beyond_the_host(name):
    service = SERVICES[name]
    assert (service["user"], service["read_only"], service["cap_drop"]) == ("65534:65534", True, ["ALL"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert not [setting for setting in service.get("environment", {}) if "INSECURE" in setting]


def test_the_stack_gives_the_local_plan(stack):
    study = tiny_study()
    assert untimed(stack.client.plan(study)) == untimed(gridcarve.plan(study))


def test_the_gateway_wants_its_token_and_nats_a_certificate(stack):
    with (
        gridcarve.Client(stack.gateway, server_ca=stack.authority) as client,
        pytest.raises(gridcarve.ServiceError) as refusal,
    ):
        client.submit(tiny_study())
    assert refusal.value.code.name == "UNAUTHENTICATED"

    async def connect(*certificate):
        context = ssl.create_default_context(cafile=stack.authority)
        if certificate:
            context.load_cert_chain(*certificate)
        url = f"tls://{stack.containers['nats'].address(4222)}"
        await (
            await nats.connect(url, tls=context, tls_hostname="nats", max_reconnect_attempts=1, reconnect_time_wait=0)
        ).close()

    bus = stack.volume("credentials/bus")
    asyncio.run(connect(bus / "tls.crt", bus / "tls.key"))
    with pytest.raises((nats.errors.Error, OSError)):
        asyncio.run(connect())


def test_credentials_are_private_and_survive_a_restart(stack):
    def contents():
        return {path: path.read_bytes() for path in stack.volume("credentials").glob("*/*")}

    before = contents()
    succeeds(*stack.containers["credentials"].command(SERVICES["credentials"]["command"]))
    assert contents() == before
    assert {path.stat().st_mode & 0o777 for path in before} == {0o600}


@pytest.fixture(scope="module")
def query(stack):
    """Asks a real Prometheus. It is told the gateway's address, for want of the DNS of a container network."""
    need("prometheus")
    prometheus, files = container(stack, "prometheus", "prometheus")
    config = yaml.safe_load(files["/etc/prometheus"]["prometheus.yml"])
    (job,) = config["scrape_configs"]
    (discovery,) = job.pop("dns_sd_configs")
    assert discovery["names"] == SERVICES["gateway"]["networks"]["default"]["aliases"]
    job["static_configs"] = [{"targets": [f"gateway:{discovery['port']}"]}]
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    prometheus.configure("/etc/prometheus", files["/etc/prometheus"] | {"prometheus.yml": yaml.safe_dump(config)})
    prometheus.start(["prometheus", *SERVICES["prometheus"]["command"]])

    def ask(expression):
        try:
            status, body = http_get(
                f"http://{prometheus.address(9090)}/api/v1/query?{urlencode({'query': expression})}"
            )
        except OSError:
            return []
        assert status in (200, 503), expression
        return [float(sample["value"][1]) for sample in json.loads(body)["data"]["result"]] if body else []

    eventually(lambda: ask("up") == [1])
    stack.client.plan(tiny_study("watched"))
    eventually(lambda: any(ask('increase(gridcarve_runs_total{outcome="succeeded"}[5m])')))
    return ask


def test_every_panel_and_autoscaler_gets_an_answer(query):
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    expressions = [re.sub(r"\$__\w+", "5m", target["expr"]) for panel in panels for target in panel["targets"]]
    scalers = yaml.safe_load_all((DEPLOY / "kubernetes/autoscaling.yaml").read_text())
    expressions += [trigger["metadata"]["query"] for scaler in scalers for trigger in scaler["spec"]["triggers"]]
    assert [expression for expression in expressions if not query(expression)] == []
    eventually(lambda: query('max(gridcarve_workers{stage="sizing"})') == [2])


def test_every_alert_names_real_series_and_is_quiet_on_a_healthy_stack(query):
    (group,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]:
        # A healthy gateway has no series for its error codes: there, only the label has to exist.
        selectors = re.findall(r"\b(?:up|gridcarve_\w+)(?:{.*?})?", re.sub(r'code=~".*?"', 'code!=""', rule["expr"]))
        assert selectors
        assert [selector for selector in selectors if not query(selector)] == []
        eventually(lambda rule=rule: not query(rule["expr"]))


def test_a_node_client_made_from_the_protos_gets_the_same_plan(stack, tmp_path):
    need("node", "npm")
    example = tmp_path / "examples/node"
    shutil.copytree(ROOT / "examples/node", example, ignore=shutil.ignore_patterns("node_modules"))
    shutil.copytree(ROOT / "protos", tmp_path / "protos")
    succeeds("npm", "ci", "--ignore-scripts", "--no-audit", "--prefer-offline", cwd=example)
    client = ["env", "no_grpc_proxy=localhost", "node", "client.js", stack.containers["nats"].local("gateway:50051")]
    access = ["--server-ca", stack.authority, "--token-file", stack.token]

    answer = json.loads(succeeds(*client, "study.json", *access, cwd=example))
    plan = gridcarve.plan(json_format.Parse((example / "study.json").read_text(), gridcarve.Study()))
    assert answer["annual_cost"] == pytest.approx(plan.allocation.annual_cost)
    assert [site["bus"] for site in answer["sites"]] == [site.bus for site in plan.allocation.sites]
    assert [m["buses"] for m in answer["microgrids"]] == [m.buses for m in plan.clustering.microgrids]

    (example / "empty.json").write_text("{}")
    refused = subprocess.run([*client, "empty.json", *access], cwd=example, capture_output=True, text=True)
    assert refused.returncode == 1
    assert "INVALID_ARGUMENT" in refused.stderr


def test_the_gateways_certificate_tells_addresses_from_names(tmp_path):
    need("openssl")
    succeeds(DEPLOY / "make-credentials", tmp_path, "192.0.2.7", "2001:db8::7", "7up.example")
    names = succeeds("openssl", "x509", "-in", tmp_path / "gateway/tls.crt", "-noout", "-ext", "subjectAltName")
    assert "IP Address:192.0.2.7, IP Address:2001:DB8:0:0:0:0:0:7, DNS:7up.example" in names
