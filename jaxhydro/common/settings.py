"""Checking the tables of study and system files, with one plain message for a mistake."""

import re
import tomllib
import typing
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import pydantic

from jaxhydro.common.errors import InputError, unknown

# One name may stand for a list of one.
Names = Annotated[list[str], pydantic.BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
Count = Annotated[int, pydantic.Field(ge=1)]
S = TypeVar("S", bound="Settings")


def _folded(key: object) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


class Settings(pydantic.BaseModel):
    """A table whose keys are all known. Keys may be in any letter case."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        table = {_folded(key): value for key, value in given.items()}
        if len(table) < len(given):
            raise ValueError("a key is given twice, in different letter case")
        for key, value in table.items():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
            field = cls.model_fields[key].annotation
            if isinstance(value, bool) and field not in (bool, Any) and bool not in typing.get_args(field):
                raise ValueError(f"{key} cannot be true or false")
            if isinstance(value, str) and typing.get_origin(field) is typing.Literal:
                table[key] = value.strip().lower()
        return table


def _number_hint(line: str) -> str:
    """What is wrong with a number that is written as in a report, and how to write it."""
    value = line.partition("#")[0].split("=", 1)[-1].strip(" \"'")
    if share := re.search(r"(\d+(?:\.\d+)?) ?%", value):
        return f" A percent sign is not allowed: write {share[0]} as the fraction {float(share[1]) / 100:g}."
    if grouped := re.search(r"(?<![\d.])[1-9]\d{0,2}(?:[, '’]\d{3})+(?!\d)", value):
        return f" Thousands separators are not allowed: write {grouped[0]} as {re.sub(r'[^0-9]', '', grouped[0])}."
    if re.fullmatch(r"\d+,\d+", value):
        return f" A decimal comma is not allowed: write {value} as {value.replace(',', '.')}."
    if united := re.fullmatch(r"(\d[\d.]*) *[A-Za-z][\w/³ -]*", value):
        return f" A number takes no unit after it: write {value} as {united[1]}, or put text in quotes."
    return ""


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """A TOML file's tables, with the top-level keys in lower case."""
    try:
        tables = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        hints = {
            r'"[\w:.]*\\': " Write a Windows path in single quotes, or with forward slashes.",
            r"=\s*[“‘]": " Use straight quotes.",
        }
        hint = "".join(words for sign, words in hints.items() if re.search(sign, text))
        if line := re.search(r"at line (\d+)", str(error)):
            hint += _number_hint("".join(text.splitlines()[int(line[1]) - 1 :][:1]))
        else:
            hint += _number_hint(text.rstrip().rpartition("\n")[2])
        raise InputError(f"{source} is not valid TOML: {error}.{hint}") from error
    folded = {_folded(key): value for key, value in tables.items()}
    if len(folded) < len(tables):
        raise InputError(f"{source}: a key is given twice, in different letter case.")
    return folded


def checked(schema: type[S], given: Any, source: object) -> S:
    """Validate a table, and name the source and the key of the first mistake."""
    try:
        return schema.model_validate(given)
    except pydantic.ValidationError as error:
        raise explained(error, source) from None


def explained(error: pydantic.ValidationError, source: object) -> InputError:
    first = error.errors()[0]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in first["loc"]).lstrip(".")
    if first["type"] == "missing":
        return InputError(f"{source}: the key '{key}' is missing.")
    if first["type"] == "value_error":
        reason = str(first["ctx"]["error"])
    else:
        reason = f"{first['msg'].replace('Input should', 'it must').replace('a valid ', 'a ')}, not {first['input']!r}"
        if first["type"] in ("float_parsing", "int_parsing") and (hint := _number_hint(str(first["input"]))):
            reason += f".{hint}"
    return InputError(f"{source}{f', in {key}' if key else ''}: {reason}{'' if reason.endswith(('.', '?')) else '.'}")
