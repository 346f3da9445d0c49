"""cluster.yaml, and Ray's stock head on loopback: `ray job submit` and the autoscaler."""

import contextlib
import http.server
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import psutil
import pytest
import yaml
from driving import TESTS, WDSC, end_session, free_port, run_here, small_spec, stored_rows, until

RAY = str(Path(sys.executable).with_name("ray"))


def test_cluster_yaml_fits_the_schema_and_inherits_no_risky_default():
    from ray.autoscaler._private.util import prepare_config, validate_config

    written = yaml.safe_load((TESTS.parent / "cluster.yaml").read_text())
    config = prepare_config(written)
    validate_config(config)

    head = config["available_node_types"].pop(config["head_node_type"])
    (workers,) = config["available_node_types"].values()
    assert not head["resources"].get("GPU")
    assert workers["resources"]["GPU"] >= 1
    assert workers["min_workers"] < workers["max_workers"]
    assert workers["node_config"]["InstanceMarketOptions"]["MarketType"] == "spot"
    for role in ("head", "worker"):
        assert any("pip install" in each and "wdsc" in each for each in config[f"{role}_setup_commands"])
        assert config[f"{role}_start_ray_commands"] == written[f"{role}_start_ray_commands"]
    # Ray's own choice of image has a driver that is too old for our torch.
    assert all(node["node_config"]["ImageId"].startswith("ami-") for node in (head, workers))
    # Ray would add a rule that opens SSH to the world to any security group that it makes itself.
    assert all(node["node_config"]["SecurityGroupIds"] for node in (head, workers))
    assert "0.0.0.0" not in json.dumps(config)
    assert "nightly" not in json.dumps(config)


def test_the_kuberay_recipe_gives_the_head_a_token_and_an_account():
    (recipe,) = re.findall(
        r"(?s)```yaml\n(apiVersion: ray.io.*?)```", (TESTS.parent / "docs/cluster.md").read_text()
    )
    cluster = yaml.safe_load(recipe)["spec"]["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["headGroupSpec"]["template"]["spec"]["serviceAccountName"], "or it is named at random"
    assert f"ray=={cluster['rayVersion']}" in (TESTS.parent / "constraints.txt").read_text()


@contextlib.contextmanager
def stock_head(tmp_path, variables=None, **own_flags):
    """Yields the dashboard's address, and the environment that a client needs."""
    usage_mock = http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler)
    threading.Thread(target=usage_mock.serve_forever, daemon=True).start()
    home, folder, port = tmp_path / "home", tempfile.mkdtemp(prefix="wdsc-", dir="/tmp"), free_port()
    home.mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the dashboard asks which cloud it is on
    environment = os.environ | {
        "HOME": str(home),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{usage_mock.server_port}",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        **(variables or {}),
    }
    flags = {
        "port": free_port(),
        "dashboard-port": port,
        "dashboard-agent-listen-port": free_port(),
        "min-worker-port": 0,
        "max-worker-port": 0,
        "num-cpus": 2,
        "object-store-memory": 100 * 2**20,
        "temp-dir": folder,
        **{name.replace("_", "-"): value for name, value in own_flags.items()},
    }
    log = tmp_path / "head.log"
    with log.open("w") as output:
        command = [RAY, "start", "--head", "--block", *(f"--{key}={value}" for key, value in flags.items())]
        head = subprocess.Popen(
            command, env=environment, stdout=output, stderr=output, start_new_session=True
        )

    def is_up():
        assert head.poll() is None, log.read_text()
        if flags.get("include-dashboard") is False:
            return "This command will now block" in log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", flags["dashboard-agent-listen-port"])) == 0

    try:
        until(is_up)
        yield f"http://127.0.0.1:{port}", environment
    finally:
        end_session(head)
        usage_mock.shutdown()
        shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def jobs_api(tmp_path):
    with stock_head(tmp_path, ray_client_server_port=free_port()) as head:
        yield head


@pytest.mark.ray
def test_a_sweep_through_ray_job_submit(jobs_api, tmp_path):
    address, environment = jobs_api
    spec = small_spec(grid={"epsilon": [0, 0.1]})
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "spec.yaml").write_text(json.dumps(spec))
    job = [*WDSC, "run", "spec.yaml", "--out", tmp_path / "out", "--address", "auto"]
    submit = [RAY, "job", "submit", "--address", address, "--working-dir", tmp_path / "study", "--", *job]
    done = subprocess.run(submit, env=environment, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "12/12 rows" in done.stdout
    run_here(spec, tmp_path / "undisturbed")
    assert stored_rows(tmp_path / "out").equals(stored_rows(tmp_path / "undisturbed"))


def autoscaling_config(head_id, address):
    """Ray's real autoscaler, with a provider that starts its nodes on this machine."""
    node = {"CPU": 1, "object_store_memory": 100 * 2**20}
    return {
        "cluster_name": "wdsc-test",
        "max_workers": 3,
        "idle_timeout_minutes": 0.25,
        "provider": {
            "type": "external",
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "gcs_address": address,
            "head_node_id": head_id,
            "launch_multiple": True,
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {"resources": node, "node_config": {}, "min_workers": 0, "max_workers": 3},
        },
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        "setup_commands": [],
        "initialization_commands": [],
        **{f"{role}_{step}_commands": [] for role in ("head", "worker") for step in ("setup", "start_ray")},
    }


def live_worker_nodes(address):
    commands = (process.info["cmdline"] or [""] for process in psutil.process_iter(["cmdline"]))
    raylets = [each for each in commands if each[0].endswith("raylet") and f"--gcs-address={address}" in each]
    return len(raylets) - 1


@pytest.mark.ray
def test_the_autoscaler_grows_while_there_is_work_for_more_and_then_shrinks(lab):
    port, head_id = free_port(), "f" * 51 + "00000"
    address, config = f"127.0.0.1:{port}", lab.folder / "autoscaling.json"
    config.write_text(json.dumps(autoscaling_config(head_id, address)))
    variables = {
        "RAY_FAKE_CLUSTER": "1",
        "RAY_enable_autoscaler_v2": "1",
        "RAY_NODE_TYPE_NAME": "ray.head.default",
        "RAY_CLOUD_INSTANCE_ID": head_id,
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": head_id,
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "AUTOSCALER_METRIC_PORT": str(free_port()),
        "DASHBOARD_METRIC_PORT": str(free_port()),
        "RAY_agent_register_timeout_ms": "300000",  # a busy machine imports slowly
        **lab.environment,
    }
    lab.define(replications=500)
    lab.set_faults(sleep=1)
    flags = {"port": port, "num_cpus": 0, "include_dashboard": False, "autoscaling_config": config}
    with stock_head(lab.folder, variables, **flags) as (_, environment):
        token = environment["RAY_AUTH_TOKEN"]
        lab.environment |= {"RAY_AUTH_TOKEN": token, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        assert live_worker_nodes(address) == 0
        lab.start("--address", address, "--wait", 600)
        until(lambda: lab.driver.poll() is not None or len(lab.workers()) == 3, 300)
        assert live_worker_nodes(address) == 3, lab.stderr
        lab.set_faults()
        lab.finish()
        until(lambda: live_worker_nodes(address) == 0, 300, pause=1)
    lab.assert_undisturbed()
