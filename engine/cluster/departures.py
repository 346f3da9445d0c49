"""Tells an actor that left with its node from one that died by itself."""

import socket
import time
from typing import Any

import ray

from ..driver.scheduler import Loss

# When a job is cancelled, its actors die a moment before their node takes its leave.
NOTICE_SECONDS = 3.0
KNOCK_SECONDS = 1.0
_ORDERLY_REASONS = (1, 3, 4)  # in Ray's NodeDeathInfo: told to end, preempted, and removed as idle


class Departures:
    def __init__(self) -> None:
        self._gone: dict[str, Loss] = {}
        self._noticed_at: dict[str, float] = {}

    def look(self, node_ids: set[str]) -> None:
        """Find out which of these nodes have gone. An empty id, of an unknown node, stands for any."""
        for node in ray.nodes():
            node_id = node["NodeID"]
            if node_id in self._gone or not node_ids & {node_id, ""}:
                continue
            if not node["Alive"] or _refuses_calls(node):
                self._gone[node_id] = "departure" if node.get("DeathReason") in _ORDERLY_REASONS else "node"
                self._noticed_at[node_id] = time.monotonic()

    def explain(self, node_id: str, requested_at: float) -> Loss | None:
        """How an actor's node went, or None if it is still there.

        An actor that died before it named its node is excused if any has gone since it was requested.
        """
        if node_id:
            return self._gone.get(node_id)
        return "departure" if any(at >= requested_at for at in self._noticed_at.values()) else None


def _refuses_calls(node: dict[str, Any]) -> bool:
    """Ray's head takes many seconds to miss a node that was killed, but its port is closed at once."""
    try:
        socket.create_connection((node["NodeManagerAddress"], node["NodeManagerPort"]), KNOCK_SECONDS).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False
