"""Frozen, validated bundles of settings: the base of solvers and designs."""

import reprlib
from collections.abc import Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from .errors import SettingError, suggest

# In the words of someone who writes a spec.
_SHAPES = {
    "tuple_type": "it should be a list, in square brackets",
    "dict_type": "it should be `key: value` pairs",
}


class Settings(BaseModel):
    """Fields are the options, under the names that specs use."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if (
            isinstance(value, bool)
            and annotation is not Any
            and bool not in (annotation, *get_args(annotation))
        ):
            raise ValueError("it cannot be true or false")
        return value

    @classmethod
    def build(cls, options: Mapping[str, Any], context: object = None) -> Self:
        """Like the constructor, but a bad option raises a `SettingError` that says what would be valid."""
        try:
            return cls.model_validate(dict(options), context=context)
        except ValidationError as error:
            raise cls._explain(error.errors()[0]) from None

    @classmethod
    def _explain(cls, detail: ErrorDetails) -> SettingError:
        limits = detail.get("ctx", {})
        if isinstance(limits.get("error"), SettingError):  # raised by a check across fields
            return SettingError(limits["error"].key, limits["error"].problem)
        key = str(detail["loc"][0]) if detail["loc"] else "settings"
        if detail["type"] in ("extra_forbidden", "invalid_key"):
            return SettingError(key, f"unknown key. {suggest(key, cls.model_fields)}")
        if detail["type"] == "missing":
            return SettingError(key, "missing. It has no default, so give it a value.")
        if not detail["loc"]:
            return SettingError(key, detail["msg"].removeprefix("Value error, "))
        given = reprlib.repr(detail["input"])
        if detail["type"] == "literal_error":
            choices = map(str, get_args(cls.model_fields[key].annotation))
            return SettingError(key, f"{given} is not a choice. {suggest(detail['input'], choices)}")
        reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        reason = _SHAPES.get(detail["type"], reason)
        nearest = limits.get("ge", limits.get("le"))
        hint = "" if nearest is None else f" The nearest valid value is {nearest:.12g}."
        return SettingError(key, f"{given} is not valid: {reason}.{hint}")


def as_numbers(value: Any) -> Any:
    """For a setting that lists numbers: nothing stands for none, and a lone number for itself."""
    if value is None:
        return ()
    values = [value] if isinstance(value, int | float) else value
    if isinstance(values, list | tuple) and any(isinstance(each, bool) for each in values):
        raise ValueError("it must list numbers")
    return values
