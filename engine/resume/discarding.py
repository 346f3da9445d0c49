"""The record of which files hold rows that were to be redone. It outlives a lost run.json."""

import json
from collections import defaultdict

from ...common.errors import InputError
from ..store.folder import Folder
from ..store.manifest import Manifest, Redo
from ..store.result_files import RESULTS
from ..store.rewriting import SET_ASIDE, own_name

REDONE = "redone"


def record_discards(folder: Folder, manifest: Manifest) -> None:
    """For each request that is under way: no file that exists now may give back the rows that it covers."""
    for number, redo in enumerate(manifest.redos, start=1):
        if not redo.cleared:
            files = [own_name(name) for place in (RESULTS, SET_ASIDE) for name in folder.names(place)]
            record = {"cells": redo.cells, "methods": redo.methods, "files": files}
            folder.write(f"{REDONE}/{manifest.run_id}-{number}.json", json.dumps(record).encode())


def read_discards(folder: Folder) -> dict[str, list[Redo]]:
    """By each file's own name, the requests that were made after it was written."""
    discards = defaultdict(list)
    names = [f"{REDONE}/{name}" for name in folder.names(REDONE) if name.endswith(".json")]
    for name in names:
        try:
            record = json.loads(folder.read(name) or b"")
            redo = Redo(cells=record["cells"], methods=record["methods"])
            for file in record["files"]:
                discards[file].append(redo)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder.url(name)} is damaged, so it is not known which rows were discarded. Restore it "
                "from a copy, or leave out `recover`."
            ) from None
    return discards
