"""Runs first in each Python that the tests start. There are hundreds, and they mostly import."""

import atexit
import gc
import os
import sys
from importlib.machinery import PathFinder

# Modules are never garbage, but the collector would search them again and again, and once more at exit.
gc.set_threshold(100_000)
atexit.register(gc.freeze)

NOT_INSTALLED = os.environ.get("NOT_INSTALLED", "").split()


class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        if name in NOT_INSTALLED:  # Ray's agent still finds the copy of aiohttp that it carries
            path = [folder for folder in sys.path if not folder.endswith("site-packages")]
        return super().find_spec(name, path, target)


if NOT_INSTALLED:
    sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
