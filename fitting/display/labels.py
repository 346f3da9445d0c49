"""A user's own names for the outcome and the periods. They change what is shown, and no result."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field, field_validator

from ...common.errors import SettingError, suggest
from ...common.settings import Settings
from ...common.text import counted, quoted
from ...microdata import Case
from ...microdata.options import as_text


class Labels(Settings):
    """The descriptions are the command line's help."""

    outcome_label: str | tuple[str, ...] | None = Field(
        default=None, description="The outcome's name in tables and figures. Repeat it for several."
    )
    time_label: str | None = Field(default=None, description="What a period is called, such as Year.")
    period_labels: tuple[str, ...] = Field(default=(), description="A period's own name, as in 0=2017H1.")

    @field_validator("period_labels", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [f"{as_text(period)}={name}" for period, name in value.items()]
        return value

    def for_cases(self, cases: Sequence[Case]) -> dict[str, Any]:
        """As a fit's `settings` hold them. Raises if they do not suit the cases."""
        case = max(cases, key=lambda each: len(each.periods))
        given = self.outcome_label or ()
        outcomes = [given] if isinstance(given, str) else list(given)
        if outcomes and len(outcomes) != len(case.outcomes):
            problem = f"{counted(len(outcomes), 'label')} for {counted(len(case.outcomes), 'outcome')}"
            raise SettingError("outcome_label", f"it gives {problem}. Give one for each, in their order.")
        return {
            "outcome_label": outcomes,
            "time_label": self.time_label,
            "period_labels": self._by_period(case),
        }

    def _by_period(self, case: Case) -> dict[str, str]:
        names: dict[str, str] = {}
        for pair in self.period_labels:
            period, _, name = (part.strip() for part in pair.partition("="))
            if not name:
                problem = f"{quoted(pair)} should be PERIOD=NAME, as in {case.periods[0]}=Spring."
                raise SettingError("period_labels", problem)
            if names.setdefault(period, name) != name:
                raise SettingError("period_labels", f"it names {quoted(period)} twice. Give it one name.")
        # Names for periods that this fit does not use are harmless, so that one list serves many fits.
        if names and not names.keys() & set(case.periods):
            period = next(iter(names))
            problem = f"{quoted(period)} is no period of this fit. {suggest(period, case.periods)}"
            raise SettingError("period_labels", problem)
        return names
