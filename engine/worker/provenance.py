"""Which code, on which machine, computed a run."""

import hashlib
import platform
import socket
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ... import common, experiments, microdata, solvers

_PACKAGES = ("numba", "numpy", "polars", "POT", "pyarrow", "ray", "scipy", "torch")


def code_version(*more: Path) -> str:
    """The release plus a hash of the code that computes rows, since installs from git share a release.

    `more` has further folders of source that a result depends on.
    """
    digest = hashlib.sha256()
    below = (Path(package.__path__[0]) for package in (common, solvers, microdata, experiments))
    for folder in (*below, Path(__file__).parents[1], *more):
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('wdsc')}+{digest.hexdigest()[:12]}"


def package_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


def describe_session(**options: Any) -> dict[str, Any]:
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "wdsc": code_version(),
        "python": platform.python_version(),
        "platform": platform.platform(),
        "processor": _processor(),
        "host": socket.gethostname(),
        **options,
        "packages": package_versions(),
    }


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
