"""A real SLURM of two nodes for the tests, in a network of its own that has loopback alone.

As a program, this is the first process of the site's namespaces: it starts the daemons, and they all end
when its standard input closes. `Site` starts that program, and runs commands inside.
"""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip")
PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
NAMESPACES = ("--net", "--mount", "--uts", "--pid")
NODES = {"plain": "", "graphic": "Gres=gpu:2"}
CORES = 4

SETTINGS = """\
ClusterName=wdsc
SlurmctldHost=front(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
# A requeued job may not start again until its credential has expired.
AuthInfo=socket={folder}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n.spool
# The nodes may claim more cores than the machine has.
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
GresTypes=gpu
# Ended jobs stay in squeue for the tests to see, and a busy machine may be slow to answer.
MinJobAge=3600
MessageTimeout=60
KillWait=60
{nodes}
PartitionName=open Nodes=ALL Default=YES
PartitionName=closed Nodes=ALL State=DOWN
"""


def why_not_here():
    """Empty if a site can be started."""
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=PATH)]:
        return f"needs SLURM (Debian's slurmctld, slurmd, slurm-client, munge, iproute2): no {missing[0]}"
    if os.geteuid() != 0:
        return "needs root, to start SLURM"
    if subprocess.run(
        ["unshare", *NAMESPACES, "--fork", "--mount-proc", "true"], capture_output=True
    ).returncode:
        return "needs a root that may make namespaces, to keep SLURM to itself"
    return ""


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.temp = folder / "t"
        self.temp.mkdir()
        self.environment = os.environ | {
            "PATH": PATH,
            "SLURM_CONF": str(folder / "slurm.conf"),
            "TMPDIR": str(self.temp),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        apart = ["unshare", *NAMESPACES, "--fork", "--mount-proc", "--kill-child"]
        self._process = subprocess.Popen(
            [*apart, sys.executable, __file__, folder],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        if self._process.stdout.readline() != b"up\n":
            self.close()
            raise RuntimeError("".join(path.read_text() for path in folder.glob("*.log")))
        children = Path(f"/proc/{self._process.pid}/task/{self._process.pid}/children")
        self._first_process = children.read_text().strip()

    def run(self, *command, cwd=None, **variables):
        enter = ["nsenter", f"--target={self._first_process}", *NAMESPACES]
        inside = ["env", f"--chdir={cwd or self.folder}", *map(str, command)]
        return subprocess.run(
            [*enter, *inside], env=self.environment | variables, capture_output=True, text=True, timeout=400
        )

    def output(self, *command):
        done = self.run(*command)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def calls_outside(self):
        """How many packets have found no route, which is the fate of any that is not for loopback."""
        names, counts = (line.split() for line in self.output("head", "-2", "/proc/net/snmp").splitlines())
        return int(counts[names.index("OutNoRoutes")])

    def close(self):
        self._process.communicate(timeout=60)


def _start(folder, name, *command):
    with (folder / f"{name}.log").open("w") as log:
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def _set_up_network(folder):
    socket.sethostname("front")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # A machine whose only address is 127.0.0.1 counts as having none when SLURM looks up a name.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    files = {"hosts": f"127.0.0.1 localhost front {' '.join(NODES)}\n", "nsswitch.conf": "hosts: files\n"}
    for name, content in files.items():
        (folder / name).write_text(content)
        subprocess.run(["mount", "--bind", folder / name, f"/etc/{name}"], check=True)


def _write_settings(folder):
    nodes = [
        f"NodeName={name} NodeAddr=127.0.0.1 Port={port} CPUs={CORES} RealMemory=8000 {extras}"
        for port, (name, extras) in enumerate(NODES.items(), start=6818)
    ]
    (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder, nodes="\n".join(nodes)))
    # Any device file will do for a GPU that is only counted.
    cards = (f"NodeName=graphic Name=gpu File=/dev/{name}\n" for name in ("full", "zero"))
    (folder / "gres.conf").write_text("".join(cards))
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))


def _await(condition):
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("SLURM did not start.")
        time.sleep(0.1)


def main(folder):
    _set_up_network(folder)
    _write_settings(folder)
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    munge = (f"--{option}={folder}/munge.{ending}" for option, ending in files.items())
    _start(folder, "munge", "munged", "--foreground", "--force", *munge)
    _await((folder / "munge.socket").exists)
    _start(folder, "controller", "slurmctld", "-D")
    for node in NODES:
        (folder / f"{node}.spool").mkdir()
        _start(folder, node, "unshare", "--uts", "sh", "-c", f"hostname {node} && exec slurmd -D -N {node}")
    states = ["sinfo", "--noheader", "--Node", "--partition=open", "--format=%t"]
    _await(lambda: subprocess.run(states, capture_output=True).stdout.split() == [b"idle"] * len(NODES))
    print("up", flush=True)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # orphans come to this process, and must not linger
    sys.stdin.read()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
