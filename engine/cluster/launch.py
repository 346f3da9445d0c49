"""Starts a private Ray that stays on loopback, or joins a cluster."""

import contextlib
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any
from urllib.parse import urlsplit

from ...common.errors import InputError, RunError
from .internals import NO_CALLS_HOME, on_loopback, own_token, seeking_local_node, without_extras
from .temp_folder import temp_folder

CONNECT_SECONDS, LOCAL_NODE_SECONDS, JOIN_SECONDS = 10, 15, 30
OBJECT_STORE_BYTES = 200 * 2**20

# A process has one Ray, and the run that starts it ends it. Runs in other threads wait their turn.
ONE_AT_A_TIME = threading.Lock()

QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}


def is_connected() -> bool:
    """Whether the caller has already called `ray.init`; that cluster is then used and left running."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def embedded(cpus: int) -> Iterator[None]:
    with temp_folder() as folder, on_loopback(), own_token(), without_extras():
        import ray

        try:
            ray.init(
                address="local",
                num_cpus=cpus,
                include_dashboard=False,
                object_store_memory=OBJECT_STORE_BYTES,
                _temp_dir=folder,
                **QUIET,
            )
        except SystemExit:  # Ray's own SIGTERM handler
            raise KeyboardInterrupt from None
        except Exception as error:
            raise RunError(f"Ray did not start: {error}\nTo run without Ray, pass `workers=0`.") from None
        try:
            yield
        finally:
            ray.shutdown()


def parse_address(address: str) -> tuple[str, int] | None:
    """The head's host and port; None for "auto", which Ray looks up."""
    if address == "auto":
        return None
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or "://" in address:
        raise InputError(
            f"`address` {address!r} is not valid. On a node of the cluster, give 'auto' or the "
            "head's HOST:PORT. From outside the cluster, use `ray job submit`."
        )
    return host, port


def _knock(address: str) -> None:
    """Ray would retry a dead address for many minutes."""
    try:
        if head := parse_address(address):
            socket.create_connection(head, CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise RunError(
            f"Cannot reach Ray at {address}: {error}. Check the address and that the head is up."
        ) from None


@contextlib.contextmanager
def joined(address: str) -> Iterator[None]:
    _knock(address)
    for name, value in NO_CALLS_HOME.items():
        os.environ.setdefault(name, value)
    import ray

    attempt: Future[None] = Future()

    def join() -> None:
        try:
            with seeking_local_node(LOCAL_NODE_SECONDS):
                ray.init(address=address, **QUIET)
            attempt.set_result(None)
        except Exception as error:
            attempt.set_exception(error)

    # `ray.init` has no time limit of its own.
    threading.Thread(target=join, name="wdsc-join", daemon=True).start()
    try:
        attempt.result(JOIN_SECONDS)
    except Exception as error:
        if "No node info found" in str(error.__cause__):
            raise RunError(
                f"Ray answers at {address}, but none of its nodes runs on this machine, and the driver needs "
                "one. Run wdsc on a node of the cluster, or send it there with `ray job submit`."
            ) from None
        cause = " ".join(str(error).split()) or f"no answer within {JOIN_SECONDS} s"
        raise RunError(
            f"Cannot join Ray at {address}: {cause.rstrip('.')}. Check that this is the head's port, "
            "that you hold its token, and that it runs the same Ray and Python."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()
