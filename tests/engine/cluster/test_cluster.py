"""Joining a cluster of several nodes, all on loopback."""

import os
import re
import secrets
import shutil
import signal
import subprocess
import tempfile
from unittest import mock

import polars as pl
import psutil
import pytest
from driving import PLAIN_INSTALL, WDSC, free_port, result_files, until

from wdsc.engine.cluster.internals import on_loopback, without_extras

STORE_BYTES = 100 * 2**20
# An actor takes seconds to load torch, only to ask about CUDA. This one answers as if it had a card, or none.
TORCH = """
from types import SimpleNamespace
import numpy
ones = lambda shape, device: numpy.ones(shape)
__version__, version = "2.13.0", SimpleNamespace(cuda="13.0")
cuda = SimpleNamespace(
    is_available=lambda: {},
    get_device_capability=lambda: (8, 6),
    get_arch_list=lambda: ["sm_80"],
    get_device_name=lambda: "Card",
)
get_num_threads = set_num_threads = lambda *_: 1
"""
WITH_CUDA, WITHOUT_CUDA = ({"torch.py": TORCH.format(answer)} for answer in (True, False))
MIXED = {
    "eager": {"solver": "faulty:Routed"},
    "able": {"solver": "faulty:Routed", "eager": False},
    "exact": {},
}

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module")
def head():
    folder = tempfile.mkdtemp(prefix="wdsc-", dir="/tmp")
    os.mkdir(f"{folder}/ray")
    environment = {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_TMPDIR": folder} | PLAIN_INSTALL
    with mock.patch.dict(os.environ, environment), on_loopback(), without_extras():
        from ray.cluster_utils import Cluster

        head = {"num_cpus": 0, "include_dashboard": False, "object_store_memory": STORE_BYTES}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        yield cluster
        cluster.shutdown()
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def add_node(head, lab):
    def add(files=None, **resources):
        """`files`, by path and content, come before the node's installed packages."""
        site = lab.folder / f"site-{len(head.worker_nodes)}"
        for name, content in (files or {}).items():
            (site / name).parent.mkdir(parents=True, exist_ok=True)
            (site / name).write_text(content)
        path = os.pathsep.join([str(site), lab.environment["PYTHONPATH"]])
        with mock.patch.dict(os.environ, lab.environment | {"PYTHONPATH": path}):
            return head.add_node(object_store_memory=STORE_BYTES, **resources)

    yield add
    for node in list(head.worker_nodes):
        head.remove_node(node)


def all_rows(lab):
    return pl.read_parquet(lab.out / "results" / "*.parquet")


def nodes_with_rows(lab):
    return {node.split("/")[1] for node in all_rows(lab)["node"]} if result_files(lab.out) else set()


def devices_of(lab):
    return dict(all_rows(lab).group_by("method").agg(pl.col("device").unique()).iter_rows())


def test_work_starts_early_grows_with_a_late_node_and_survives_a_lost_one(head, add_node, lab):
    lab.define(replications=1000)  # more than can be done before each event that is waited for
    lab.set_faults(sleep=0.2)
    first = add_node(num_cpus=1)
    lab.start("--address", head.address)
    until(lambda: first.node_id[:8] in nodes_with_rows(lab))
    late = add_node(num_cpus=1)
    until(lambda: late.node_id[:8] in nodes_with_rows(lab))
    head.remove_node(first, allow_graceful=False)
    lab.set_faults()
    lab.finish()
    lab.assert_undisturbed()
    assert nodes_with_rows(lab) == {first.node_id[:8], late.node_id[:8]}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["cancelled", "killed"])
def test_a_node_that_leaves_while_its_workers_warm_up_is_no_fault_of_theirs(head, add_node, lab, ending):
    """Five failed starts would end the run. The workers go first, as they may when a job is cancelled."""
    lab.define(replications=40, methods={"exact": {"solver": "faulty:SlowToWarm"}})
    lab.set_faults(warming=600)
    leaving = add_node(num_cpus=6)
    lab.start("--address", head.address, "--wait", 600)
    for pid in lab.await_workers(6):
        os.kill(pid, ending)
    head.remove_node(leaving, allow_graceful=ending == signal.SIGTERM)
    lab.set_faults()
    add_node(num_cpus=1)
    lab.finish()
    assert "did not start" not in lab.stderr
    assert len(all_rows(lab).filter(status="ok")) == 40


def test_a_long_replication_outlasts_its_nodes_and_progress_says_that_they_have_gone(head, add_node, lab):
    lab.define(replications=1)
    lab.set_faults(hang=[0])
    lab.start("--address", head.address, "--wait", 600, "--workers", 1)
    for departures in range(1, 5):  # as many crashes would fail the replication
        node = add_node(num_cpus=1)
        os.kill(lab.await_workers(1)[0], signal.SIGTERM)
        head.remove_node(node)
        until(lambda: lab.stderr.count("left with its node") == departures)  # noqa: B023
    until(lambda: lab.stderr.endswith("waiting for workers\n"))
    lab.set_faults()
    add_node(num_cpus=1)
    lab.finish()
    lab.assert_undisturbed()


def test_a_replication_that_kills_its_workers_fails_on_a_node_that_stays(head, add_node, lab):
    lab.define(replications=3)
    lab.set_faults(crash=[1])
    add_node(num_cpus=1)
    lab.run("--address", head.address, expected=1)
    assert all_rows(lab).filter(status="failed")["replication"].to_list() == [1]


def test_workers_beyond_the_cluster_are_asked_of_the_autoscaler_and_released(head, add_node, lab):
    def actors(wanted):
        return sum(actor["State"] == wanted for actor in head.global_state.actor_table(None).values())

    lab.define(replications=60)
    lab.set_faults(sleep=0.5, hang=[59])
    add_node(num_cpus=3)
    lab.start("--address", head.address, "--workers", 5)
    lab.await_workers(3)
    assert actors("PENDING_CREATION") == 2  # the demand that an autoscaler acts on
    lab.set_faults(hang=[59])
    until(lambda: result_files(lab.out) and len(all_rows(lab)) >= 50)
    until(lambda: actors("PENDING_CREATION") == 0 and actors("ALIVE") <= 2)
    lab.press_ctrl_c()
    lab.finish(expected=130)
    until(lambda: actors("ALIVE") == 0)


@pytest.mark.parametrize(("gpus", "share", "actors"), [((2, 1), 1, 3), ((1,), 0.5, 2)])
def test_each_actor_gets_its_own_share_of_the_declared_gpus(head, add_node, lab, gpus, share, actors):
    for count in gpus:
        add_node(num_cpus=0, num_gpus=count)
    lab.define(replications=150)
    lab.set_faults(sleep=0.3)
    lab.start("--address", head.address, "--gpus-per-actor", share)
    lab.await_workers(actors)
    lab.set_faults()
    lab.finish()
    assert len(list((lab.folder / "workers").iterdir())) == actors
    held = {
        (node, re.search(r"\d+", device)[0]) for node, device in all_rows(lab)["node", "device"].iter_rows()
    }
    assert len(held) == sum(gpus)
    lab.assert_undisturbed()


@pytest.mark.parametrize(("device", "able"), [("auto", "cpu"), ("cuda", "cuda:0 (Card)")])
def test_gpus_and_cores_work_together_and_the_gpu_only_solves(head, add_node, lab, device, able):
    add_node(WITH_CUDA, num_cpus=2, num_gpus=1)
    lab.define(replications=100, methods=MIXED)
    lab.set_faults(sleep=0.5)
    lab.start("--address", head.address, "--device", device)
    lab.await_workers(2)
    lab.set_faults()
    lab.finish()
    solved = {tuple(path.name.split("-")[1:]) for path in lab.folder.glob("solved-*")}
    assert {each[:2] for each in solved} == {("True", "cuda"), ("False", able.partition(":")[0])}
    (gpu_actor,) = {pid for _, device, pid in solved if device == "cuda"}
    draws = {path.name: len(path.read_text()) for path in (lab.folder / "workers").iterdir()}
    assert gpu_actor not in draws, "cores draw and score"
    assert devices_of(lab) == {"eager": ["cuda:0 (Card)"], "able": [able], "exact": ["cpu"]}
    lab.assert_undisturbed()


def test_a_node_whose_gpu_is_useless_gets_none_of_the_gpus_work(head, add_node, lab):
    add_node(WITHOUT_CUDA, num_cpus=0, num_gpus=1)
    working = add_node(WITH_CUDA, num_cpus=3, num_gpus=1)
    lab.define(replications=12, methods=MIXED)
    lab.run("--address", head.address)
    assert devices_of(lab) == {"eager": ["cuda:0 (Card)"], "able": ["cpu"], "exact": ["cpu"]}
    assert nodes_with_rows(lab) == {working.node_id[:8]}


def test_cuda_is_refused_on_a_node_that_cannot_use_its_gpu(head, add_node, lab):
    add_node(WITHOUT_CUDA, num_cpus=0, num_gpus=1)
    lab.define(methods=MIXED)
    lab.run("--address", head.address, "--device", "cuda", expected=1)
    assert "offers Ray a GPU, but torch finds no CUDA GPU" in lab.stderr
    assert not result_files(lab.out)


def test_a_request_that_no_node_can_meet(head, lab):
    lab.run("--address", head.address, "--device", "cuda", "--wait", 1, expected=1)
    assert "No worker could start within 1 s. Each needs 1 GPU; the cluster has 0" in lab.stderr


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("wdsc/__init__.py", "raise ModuleNotFoundError(\"No module named 'wdsc'\")", "cannot load wdsc"),
        ("wdsc-9.9.dist-info/METADATA", "Name: wdsc\nVersion: 9.9\n", "has wdsc 9.9"),
    ],
    ids=["none", "another version"],
)
def test_a_node_without_this_wdsc(head, add_node, lab, file, content, message):
    add_node({file: content}, num_cpus=1)
    lab.run("--address", head.address, expected=1)
    assert message in lab.stderr
    assert "on every node" in lab.stderr


def test_an_unreachable_address(lab):
    lab.run("--address", f"127.0.0.1:{free_port()}", expected=1)
    assert "Cannot reach Ray at 127.0.0.1" in lab.stderr


def test_an_address_whose_cluster_has_no_node_on_this_machine(head, lab):
    """Ray finds its node among the processes that it can see, and here it sees none."""
    apart = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("needs root, for a process table of its own")
    command = [*apart, *WDSC, "run", "demo", "--out", lab.out, "--address", head.address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 1
    assert "none of its nodes runs on this machine" in done.stderr
    assert "token" not in done.stderr


def test_the_test_cluster_listens_on_loopback_alone(head):
    children = psutil.Process().children(recursive=True)
    listening = {
        each.laddr.ip for child in children for each in child.net_connections() if each.status == "LISTEN"
    }
    assert listening
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
