"""A run as its own archive: its spec is stored without the author's paths, and is loaded again from there."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...common.console import Display
from ...common.errors import InputError
from ...common.warnings import warn
from ...experiments import Spec, bundled_specs, load_spec
from ...experiments.designs.data_file import digest_of
from ...experiments.plugins.code import Code
from ...experiments.plugins.importing import import_installed, installed_code
from ..store.folder import Folder
from ..store.location import Location
from ..store.manifest import FILE_NAME, Manifest, StoredCode
from .edits import CODE, recorded_code

Keys = tuple[str, ...]


def portable_spec(spec: Spec) -> dict[str, Any]:
    """The spec with each plug-in as its name, and each data file as its digest."""
    names = {code.reference: code.name for code in spec.code.values()}
    names |= {str(file.path): file.digest for cell in spec.cells for file in cell.design.data_files.values()}
    return dict(_with_texts(spec.resolved, lambda text, _: names.get(text, text)))


def names_run(source: Location, *, has_out: bool) -> bool:
    """Whether what was given as a spec is a run's folder. With `out`, a bundled spec's name comes first."""
    text = os.fspath(source)
    if has_out and isinstance(source, str) and text in bundled_specs():
        return False
    return "://" in text or Path(os.path.expanduser(text), FILE_NAME).is_file()


def stored_spec(
    folder: Folder, manifest: Manifest, display: Display, homes: Mapping[str, str] | None = None
) -> Spec:
    """The run's latest spec, with the recorded plug-ins in place of their files. This executes them.

    `homes` has, by version, the folder that a plug-in came from, where it may look for files of its own.
    """
    display.note(f"Using the spec that is stored in {folder.url()}, and executing any code recorded there.")
    plugins = {part: manifest.code[part][-1] for part in manifest.latest_code}
    codes: dict[str, Code] = {}
    digests = {path: digest for digest, path in manifest.data.items()}  # formats 1 to 3 stored the paths

    def restored(text: str, keys: Keys) -> object:
        if (digest := digests.get(text, text)) in manifest.data:
            return find_data(folder, manifest, digest)
        name = text.replace("\\", "/").rpartition("/")[2]
        parts = [part for part, each in plugins.items() if each.name == name]
        if not parts:
            return text
        # Files of the same name from two folders are told apart by where the spec names them.
        place = f"{'.'.join(keys)}."
        part = next((part for part in parts if place.startswith(f"{part}.")), parts[0])
        if part not in codes:
            code = executable_code(folder, plugins[part], display)
            codes[part] = replace(code, folder=Path((homes or {}).get(code.version, code.folder)))
        return _sharing_a_module(codes[part], codes.values())

    return load_spec(_with_texts(manifest.spec, restored))


def _sharing_a_module(code: Code, others: Iterable[Code]) -> Code:
    """Each plug-in has its own copy of a file. Those that shared the file must share its module again."""
    first = next(each for each in others if each.files == code.files)
    return replace(code, folder=first.folder)


def find_data(folder: Folder, manifest: Manifest, digest: str) -> Path:
    recorded = manifest.data[digest]
    name = recorded.replace("\\", "/").rpartition("/")[2]
    for path in map(Path, (recorded, name, folder.url(name))):
        if os.path.isfile(path) and digest_of(path) == digest:
            return path
    raise InputError(
        f"The run was computed from {recorded}, which is gone or has changed. Put that file ({digest}) "
        "there, in the current folder or in the run's folder."
    )


def executable_code(folder: Folder, stored: StoredCode, display: Display) -> Code:
    """A plug-in as it was recorded. One that is part of an installed package runs as it is installed."""
    code, place = recorded_code(folder, stored), folder.url(f"{CODE}/{stored.version}")
    if code is None:
        raise InputError(f"The code recorded in {place} is missing or was edited. Restore it from a copy.")
    if code.main_file:
        display.note_once(f"Executing {code.name}, as recorded in {place}")
        return code
    display.note_once(f"Executing {code.name}, as installed here")
    import_installed(code.origin)
    installed = installed_code(code.name)
    if installed.version != code.version:
        warn(f"the installed {code.origin} differs from the one recorded in {place}.")
    return installed


def _with_texts(value: Any, change: Callable[[str, Keys], object], keys: Keys = ()) -> Any:
    """A copy of a spec's content, with `change` applied to each text and the keys that lead to it."""
    if isinstance(value, Mapping):
        return {key: _with_texts(each, change, (*keys, key)) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_with_texts(each, change, keys) for each in value]
    return change(value, keys) if isinstance(value, str) else value
