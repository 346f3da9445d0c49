"""All use of Ray's private parts: keeping Ray to ourselves, starting it quickly, and starting a node."""

import contextlib
import functools
import inspect
import os
import secrets
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from ...common.errors import RunError

NO_CALLS_HOME = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}

# These give a job a runtime environment, and only the real agent can build one.
_NEED_AGENTS = {"RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_RUNTIME_ENV_HOOK"}
_AGENT_COMMANDS = ("--dashboard_agent_command", "--runtime_env_agent_command")
_AGENT_PORTS = ("DASHBOARD_AGENT_LISTEN", "METRICS_AGENT", "METRICS_EXPORT", "RUNTIME_ENV_AGENT")
# A raylet whose agent ends before it reports a crash, so a signal to all of a job must not end the agent.
_IDLE_AGENT = (
    "import os, signal, time\n"
    "signal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
    "raylet = os.getppid()\n"
    "while raylet > 1 and os.getppid() == raylet: time.sleep(1)"
)


@contextlib.contextmanager
def on_loopback() -> Iterator[None]:
    """A Ray that is started inside this context listens on, and connects to, this machine alone.

    By default Ray binds every interface, and there is no public switch.
    """
    with (
        _environment(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0"),
        without_dashboard(),
        contextlib.ExitStack() as stack,
    ):
        with _refusing_if_moved():
            from ray._private import ray_constants, services

            # The variable is read on import, which may have happened already.
            _require_use(services.get_node_ip_address, "ENABLE_RAY_CLUSTER")
            stack.enter_context(_replaced(ray_constants, "ENABLE_RAY_CLUSTER", value=False))
        yield


@contextlib.contextmanager
def without_dashboard() -> Iterator[None]:
    """Even with the dashboard off, its process asks cloud metadata addresses where it is, and reports."""
    with _environment(**NO_CALLS_HOME), contextlib.ExitStack() as stack:
        with _refusing_if_moved():
            from ray._private import node

            _require_use(node.Node.start_head_processes, "start_api_server")
            stack.enter_context(_replaced(node.Node, "start_api_server", _nothing))
        yield


def _require_use(function: Callable[..., Any], name: str) -> None:
    if name not in inspect.unwrap(function).__code__.co_names:
        raise AttributeError(f"{function.__name__} no longer uses {name}")


class JoinedNode:
    """A node that this process adds to a cluster. `ray start` would take fixed ports, and refuse loopback."""

    def __init__(self, head: tuple[str, int], **settings: object) -> None:
        with _refusing_if_moved():
            from ray._private.node import Node
            from ray._private.parameter import RayParams

        host = f"[{head[0]}]" if ":" in head[0] else head[0]
        any_port = {"node_manager_port": 0, "min_worker_port": 0, "max_worker_port": 0}
        given: dict[str, Any] = {"gcs_address": f"{host}:{head[1]}", **any_port, **settings}
        self._node = Node(RayParams(**given), head=False, shutdown_at_exit=False)
        self._raylet = self._node.all_processes["raylet"][0].process

    def is_alive(self) -> bool:
        return self._raylet.poll() is None

    def leave(self, seconds: float) -> None:
        """A raylet that is given the time tells the head that it is leaving. Ray allows it one second."""
        self._raylet.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._raylet.wait(seconds)
        self._node.kill_all_processes(check_alive=False)


@contextlib.contextmanager
def own_token() -> Iterator[None]:
    """Ray keeps the first token that it reads, which would lock this process out of its next Ray."""
    with _refusing_if_moved():
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        forget = AuthenticationTokenLoader.instance().reset_cache
    with _environment(RAY_AUTH_TOKEN=os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)):
        forget()
        try:
            yield
        finally:
            forget()


@contextlib.contextmanager
def without_extras() -> Iterator[None]:
    """No autoscaler, no log forwarding and no agents, which together take most of Ray's start-up.

    Only speed is at stake, so a hook that a later Ray has moved is passed over.
    """
    from ray._private import node, services, utils

    with contextlib.ExitStack() as stack:
        for name in ("start_monitor", "start_log_monitor"):
            with contextlib.suppress(AttributeError):
                stack.enter_context(_replaced(node.Node, name, _nothing))
        if not _NEED_AGENTS & os.environ.keys():
            with contextlib.suppress(AttributeError):
                start = _with_idle_agents(services.start_ray_process)
                stack.enter_context(_replaced(services, "start_ray_process", start))
                # Ray would import a web server, only to choose a flag for an agent.
                stack.enter_context(_replaced(utils, "get_dashboard_dependency_error", ImportError))
        yield


@contextlib.contextmanager
def seeking_local_node(seconds: int) -> Iterator[None]:
    """A driver needs one of the cluster's nodes on its own machine, and Ray would seek it for a minute."""
    from ray._private import services

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(AttributeError):  # only the clarity of an error is at stake
            seek = functools.partial(services.get_node_to_connect_for_driver, timeout_seconds=seconds)
            stack.enter_context(_replaced(services, "get_node_to_connect_for_driver", seek))
        yield


def _with_idle_agents(start: Callable[..., Any]) -> Callable[..., Any]:
    """A raylet insists on two agents, and waits for their ports. A port of -1 means that it is not in use."""
    raylet: Any = sys.modules["ray._raylet"]
    announce, ports = raylet.persist_port, [getattr(raylet, f"{name}_PORT_NAME") for name in _AGENT_PORTS]
    idle = subprocess.list2cmdline([sys.executable, "-I", "-S", "-c", _IDLE_AGENT])

    def start_lean(command: list[str], *arguments: Any, **options: Any) -> Any:
        flags = dict(part.partition("=")[::2] for part in command)
        if {"--session_dir", "--node_id", *_AGENT_COMMANDS} <= flags.keys():
            for port in ports:
                announce(flags["--session_dir"], flags["--node_id"], port, -1)
            command = [part for part in command if not part.startswith(_AGENT_COMMANDS)]
            command += [f"{flag}={idle}" for flag in _AGENT_COMMANDS]
        return start(command, *arguments, **options)

    return start_lean


@contextlib.contextmanager
def _refusing_if_moved() -> Iterator[None]:
    import ray

    try:
        yield
    except (ImportError, AttributeError) as error:
        raise RunError(
            f"wdsc cannot keep Ray {ray.__version__} private to this machine ({error}), so it has not "
            "started it. Pass `workers=0` to run without Ray, or install a version of Ray that wdsc asks for."
        ) from None


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextlib.contextmanager
def _environment(**variables: str) -> Iterator[None]:
    """Afterwards, what Ray has set meanwhile is undone too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _nothing(*_: object, **__: object) -> None:
    pass
