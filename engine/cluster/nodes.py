"""The head and the nodes of a cluster that wdsc starts itself, one in each job of a queue.

They have no dashboard, agent or monitor, so they need no fixed port and call no outside address.
"""

import contextlib
import ipaddress
import os
import signal
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from ...common.errors import RunError
from .internals import JoinedNode, on_loopback, without_dashboard, without_extras
from .launch import CONNECT_SECONDS, OBJECT_STORE_BYTES, QUIET

LEAVE_SECONDS = 5.0
LOG_LINES = 15


def stays_on_loopback() -> bool:
    """Ray's own switch for it, which works on Linux too."""
    return os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER") == "0"


@contextlib.contextmanager
def head_node(folder: str) -> Iterator[tuple[str, int]]:
    """Connect this process to a new head that offers no core or GPU. Yields its host and port."""
    with on_loopback() if stays_on_loopback() else without_dashboard(), without_extras():
        import ray

        try:
            ray.init(
                address="local",
                num_cpus=0,
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=OBJECT_STORE_BYTES,
                _temp_dir=folder,
                _node_ip_address=None if stays_on_loopback() else own_address(),
                **QUIET,
            )
        except SystemExit:  # Ray's own SIGTERM handler
            raise KeyboardInterrupt from None
        except Exception as error:
            raise RunError(f"Ray's head did not start: {error}{_log_tail(folder, 'gcs_server')}") from None
        try:
            host, _, port = ray.get_runtime_context().gcs_address.rpartition(":")
            yield host.strip("[]"), int(port)
        finally:
            ray.shutdown()


def own_address() -> str | None:
    """The address that other nodes know this one by. None leaves the choice to Ray."""
    for name in filter(None, (os.environ.get("SLURMD_NODENAME"), socket.gethostname())):
        with contextlib.suppress(OSError), socket.socket() as probe:
            address = socket.gethostbyname(name)
            if not ipaddress.ip_address(address).is_loopback:  # as Debian has it for a machine's own name
                probe.bind((address, 0))  # it must be one of this machine's
                return address
    return None


def serve_as_node(head: tuple[str, int], folder: str, *, cores: int, gpus: int) -> None:
    """Join the head, until SIGTERM. The node then takes its leave, so that the driver sees no crash."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with socket.create_connection(head, CONNECT_SECONDS) as connection:
            facing_head = connection.getsockname()[0]
    except ConnectionRefusedError:
        return  # the head has just ended
    except OSError as error:
        raise RunError(
            f"Cannot reach the head at {head[0]}:{head[1]}: {error}. The nodes must be able to call each "
            "other on any port. If they cannot, run the study in shards."
        ) from None
    with on_loopback() if stays_on_loopback() else without_dashboard(), without_extras():
        try:
            node = JoinedNode(
                head,
                node_ip_address=facing_head,
                num_cpus=cores,
                num_gpus=gpus,
                object_store_memory=OBJECT_STORE_BYTES,
                temp_dir=folder,
            )
        except Exception as error:
            raise RunError(f"Ray's node did not start: {error}{_log_tail(folder, 'raylet')}") from None
        try:
            while node.is_alive():
                time.sleep(0.5)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            node.leave(LEAVE_SECONDS)
    raise RunError(f"Ray's node has ended.{_log_tail(folder, 'raylet')}")


def _log_tail(folder: str, process: str) -> str:
    """Ray's logs are removed with their folder, so their last lines go into the job's log."""
    lines = []
    for path in sorted(Path(folder).glob(f"session_latest/logs/{process}.*"), reverse=True):
        lines += path.read_text(errors="replace").splitlines()[-LOG_LINES:]
    return "".join(f"\n  {line}" for line in lines)
