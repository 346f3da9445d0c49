"""A script that outlives the driver, to end its private Ray and remove that Ray's folder.

After `kill -9` some of Ray's processes linger, and a frozen actor survives even a clean shutdown. The
driver holds this script's standard input, which closes however the driver ends.
"""

import contextlib
import os
import shutil
import signal
import sys
import time

import psutil

ROUNDS = 50


def belongs_to(folder: str, process: psutil.Process) -> bool:
    command = " ".join(process.cmdline())
    if command.startswith("ray::"):  # a worker or agent has replaced its command line, but logs to the folder
        return any(file.path.startswith(folder + os.sep) for file in process.open_files())
    return f"{os.sep}ray{os.sep}" in command and folder + os.sep in command


def end_processes(folder: str) -> bool:
    found = False
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if belongs_to(folder, process):
                process.kill()
                found = True
    return found


def main(folder: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM sends it to all of a job's processes at once
    sys.stdin.buffer.read()
    quiet_rounds = 0
    for _ in range(ROUNDS):  # one look could miss a process that is being started or renamed
        quiet_rounds = 0 if end_processes(folder) else quiet_rounds + 1
        if quiet_rounds == 2:
            break
        time.sleep(0.1)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
