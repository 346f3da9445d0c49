"""The names of units: one spelling for each, whatever the file, and the unit that a user means."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ...common.errors import InputError
from ...common.text import counted, listed, nearest, quoted


@dataclass(frozen=True)
class Units:
    """`codes` are the column's own values, in natural order. `labels` are its value labels, if it has any."""

    column: str
    codes: tuple[str, ...]
    labels: tuple[str, ...] = ()

    def find(self, name: str, role: str) -> int:
        for names in (self.labels, self.codes):
            for spelling in (tidy, _unpadded, _loose):
                wanted = spelling(tidy(name))
                found = [index for index, each in enumerate(names) if spelling(each) == wanted]
                if len(found) == 1:
                    return found[0]
                if found:
                    candidates = listed([self.codes[index] for index in found])
                    raise InputError(f"{role} {quoted(name)} could be any of {candidates}; name one exactly")
        shown = self.labels or self.codes
        guess = "" if name.isdigit() else nearest(name, shown)
        raise InputError(
            f"{role} {quoted(name)} is not in the column {quoted(self.column)}.{guess} "
            f"It holds {counted(len(shown), 'unit')}: {listed(shown, 60)}."
        )

    def named_like(self, names: Sequence[str]) -> tuple[str, ...]:
        """Value labels, unless the first unit that the user names is named by its code."""
        by_label = not names or _loose(tidy(names[0])) in map(_loose, self.labels)
        by_label = by_label and bool(self.labels)
        return self.labels if by_label and len(set(self.labels)) == len(self.labels) else self.codes


def name_units(
    column: str, texts: Sequence[str], labels: Mapping[float, str]
) -> tuple[Units, list[int], list[str]]:
    """The units among tidy texts, the index of each text's unit, and notes."""
    distinct, names = set(texts), labelled(texts, labels)
    if names != tuple(texts) and all(map(str.isdigit, names)) and len(set(names)) == len(distinct):
        return name_units(column, names, {})  # as Stata's encode leaves them: the labels are the real codes
    # Leading zeros come and go with the file's format, so they are kept only where they tell units apart.
    padding_matters = len(set(map(_unpadded, distinct))) < len(distinct)
    spelled = {text: text if padding_matters else _unpadded(text) for text in distinct}
    codes = tuple(sorted(spelled.values(), key=natural))
    names = labelled(codes, labels)
    position = {code: index for index, code in enumerate(codes)}
    units = Units(column, codes, () if names == codes else names)
    return (
        units,
        [position[spelled[text]] for text in texts],
        [*_lookalike_notes(codes), *_odd_code_notes(units)],
    )


def is_named(names: Sequence[str], code: str, labels: Mapping[float, str]) -> bool:
    """Whether the unit is among `names`, by its code or its label."""
    spellings = {_loose(code), _loose(labelled([code], labels)[0])}
    return any(_loose(tidy(name)) in spellings for name in names)


def labelled(codes: Sequence[str], labels: Mapping[float, str]) -> tuple[str, ...]:
    """Each code's value label, or the code itself if it has none."""
    named = {tidy(repr(float(code))): tidy(label) for code, label in labels.items()}
    return tuple(named.get(_unpadded(code)) or code for code in codes)


def tidy(text: str) -> str:
    """Without stray spaces, a spreadsheet's marks of text, or the .0 of a code that was held as a float."""
    text = " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).split())
    text = re.sub(r'^="(.*)"$|^\'([0-9][0-9./-]*)$', r"\1\2", text)
    text = re.sub(r"^(-?[0-9]+)[.,]00?$", r"\1", text)
    if re.fullmatch(r"[1-9]e\+[01][0-9]", text):  # R writes the code 100000 as 1e+05
        text = f"{float(text):.0f}"
    return text if text.isprintable() else repr(text)[1:-1]


def natural(name: str) -> tuple[list[tuple[str, int, str]], str]:
    """A sort key that puts 2 before 10."""
    runs = re.findall(r"([^0-9]*)0*([0-9]*)", name.casefold())
    return [(letters, len(digits), digits) for letters, digits in runs], name


def _unpadded(text: str) -> str:
    return re.sub(r"^0+(?=[0-9]+$)", "", text)


def _loose(text: str) -> str:
    return _unpadded(text).casefold()


def _odd_code_notes(units: Units) -> list[str]:
    """Whatever the language of its label, a unit -9 or 99 among units 1 to 56 may stand for none."""
    numbers = {
        int(code): index for index, code in enumerate(units.codes) if re.fullmatch("-?[0-9]{1,18}", code)
    }
    plain = [number for number in numbers if number >= 0 and not re.fullmatch("9{2,}|9+[78]", str(number))]
    if len(numbers) < len(units.codes) or len(plain) < 2:
        return []
    odd = [index for number, index in numbers.items() if number < 0 or number > 1.5 * max(plain)]
    names = [(units.labels or units.codes)[index] for index in odd]
    return (
        [f"Kept {listed(names)} as a unit, though its code may mean none; `exclude` leaves it out."]
        if odd
        else []
    )


def _lookalike_notes(codes: Iterable[str]) -> list[str]:
    alike: dict[str, list[str]] = {}
    for code in codes:
        alike.setdefault(_loose(code), []).append(code)
    twins = [code for group in alike.values() if len(group) > 1 for code in group]
    notes = [f"Kept units apart that differ only in case or leading zeros: {listed(twins)}."] if twins else []
    words = [code for key, group in alike.items() if not key.isdigit() for code in group]
    if words == ["NA"] and len(alike) > 1:
        notes.append("Took 'NA' as a unit, though the others are numbers; `exclude='NA'` leaves it out.")
    return notes
