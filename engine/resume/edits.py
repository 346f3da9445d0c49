"""The record of a run's plug-ins, and what becomes of stored rows when one has been edited."""

import difflib
from collections.abc import Iterable
from pathlib import Path

from ...common.errors import InputError
from ...experiments import Spec
from ...experiments.plugins.code import Code
from ...experiments.spec.checked import DESIGN, method_part
from ..driver.options import Options
from ..store.folder import Folder
from ..store.manifest import FUNCTION_PARTS, Manifest, StoredCode
from ..store.result_files import RESULTS, Run, holds_failures, scan

CODE = "code"
_DIFF_LINES = 20


def record_code(folder: Folder, codes: Iterable[Code]) -> None:
    for code in {code.version: code for code in codes}.values():
        if recorded_code(folder, StoredCode.of(code)) is None:
            for name, text in code.files.items():
                folder.write(f"{CODE}/{code.version}/{name}", text.encode())


def recorded_code(folder: Folder, stored: StoredCode) -> Code | None:
    """None if its files are missing or have changed."""
    place = f"{CODE}/{stored.version}"
    try:
        files = {name: (folder.read(f"{place}/{name}") or b"").decode() for name in stored.files}
        code = Code(stored.name, files, Path(folder.url(place)))
        return code if code.version == stored.version else None
    except (SyntaxError, ValueError, KeyError):
        return None


def settle_edits(folder: Folder, stored: Manifest, spec: Spec, options: Options) -> Manifest | None:
    """What the spec may build on, once the user's choice is applied. Writes nothing.

    Rows to redo are those whose code the result no longer lists. None means that no row is left.
    """
    edited = {
        part: code
        for part, code in spec.code.items()
        if (versions := stored.code.get(part))
        and (versions[-1].name == code.name or part.startswith(FUNCTION_PARTS))  # else a changed setting
        and [each.version for each in versions] != [code.version]
    }
    if not edited:
        return stored
    run = scan(folder, stored, folder.names(RESULTS))
    settled, refused = stored, {}
    for part, code in edited.items():
        sound, failed = _rows_by(run, part)
        # A listing that shows no file at all is no proof that there is none.
        is_free = bool(run.files) and not (sound or (failed and not options.retry_failed))
        redo = options.on_edit == "redo" or is_free
        current = [each for each in stored.code[part] if each.version == code.version]
        if redo and not current and part == DESIGN:
            return None
        if redo:
            methods = [each for each in settled.methods if current or method_part(each.family) != part]
            changes = {"code": settled.code | {part: tuple(current)}, "methods": tuple(methods)}
            settled = settled.model_copy(update=changes)
        elif not current and options.on_edit == "refuse":
            refused[part] = sound + failed
    if refused:
        raise _refusal(folder, stored, edited, refused)
    return settled


def _rows_by(run: Run, part: str) -> tuple[int, int]:
    """How many finished rows, and how many failed ones, that part's code has computed."""
    methods = {method for method, parts in run.manifest.parts.items() if part in parts}
    finished = failed = 0
    for name, header in run.files.items():
        if part in header.code:
            count = sum(method in methods for method in run.table(name, ["method"])["method"].to_pylist())
            if holds_failures(name):
                failed += count
            else:
                finished += count
    return finished, failed


def _refusal(folder: Folder, stored: Manifest, edited: dict[str, Code], rows: dict[str, int]) -> InputError:
    lines = [f"{part}: {edited[part].name}, with {count:,} stored rows" for part, count in rows.items()]
    diffs = (_diff(recorded_code(folder, stored.code[part][-1]), edited[part]) for part in rows)
    shown = "".join(f"\n  {line}" for line in (*lines, *dict.fromkeys(filter(None, diffs))))
    return InputError(
        f"The code that stored results were computed with has been edited:{shown}\n"
        "Pass `on_edit='redo'` to set those rows aside and compute them again, or `on_edit='keep'` if the "
        "edit changes no result. If it changes only some, keep them and name those in `redo_cells` or "
        "`redo_methods`. Or use a new `out` folder."
    )


def _diff(old: Code | None, new: Code) -> str:
    lines: list[str] = []
    for name in sorted({*old.files, *new.files}) if old else ():
        before, after = (each.files.get(name, "").splitlines() for each in (old or new, new))
        lines += difflib.unified_diff(before, after, f"stored {name}", name, n=0, lineterm="")
    if len(lines) > _DIFF_LINES:
        lines[_DIFF_LINES:] = ["..."]
    return "\n  ".join(lines)
