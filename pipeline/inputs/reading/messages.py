"""Turns pydantic's findings into messages that name the key and the fix."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pipeline.errors import InputError
from pipeline.locations import without_credentials

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str | int, ...]

_MOST_PROBLEMS = 10
_BOUNDS = {"le": "at most", "lt": "less than", "ge": "at least", "gt": "more than"}
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "tuple": "a list, such as [a, b]",
    "list": "a list, such as [a, b]",
    "dict": "a section of keys and values",
    "model": "a section of keys and values",
    "date": "a date, such as 2025-12-31",
}


def suggestion(given: str, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    if close := get_close_matches(given.lower(), by_lower, n=1, cutoff=0.65):
        return f"did you mean {by_lower[close[0]]}?"
    return f"expected {one_of(name[:60] for name in by_lower.values())}"


def one_of(names: Iterable[str], most: int = 25) -> str:
    *others, last = list(names) or ["none"]
    if len(others) >= most:
        others, last = others[:most], f"{len(others) + 1 - most} more"
    return f"{', '.join(others)} or {last}" if others else last


def checked(model: type[Model], data: Any, name: str, under: Keys = ()) -> Model:
    """The data as a model, or an InputError that lists what is wrong with it."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)[:200]
    by_keys: dict[Keys, list[ErrorDetails]] = {}
    for error in errors:
        by_keys.setdefault(_keys(error, data), []).append(error)
    problems = []
    for keys, found in by_keys.items():
        # Where a key takes several forms, the one that the user meant failed on more than its type.
        telling = [error for error in found if not error["type"].endswith("_type")]
        if not telling and any(other[: len(keys)] == keys != other for other in by_keys):
            continue
        error = (telling or found)[0]
        where = ".".join(map(str, under + keys)) or "the run file"
        problems.append((error["type"] != "extra_forbidden", where + _problem(error, keys, model, data)))
    lines = [f"{name}: {problem}" for _, problem in sorted(problems, key=lambda pair: pair[0])]
    raise InputError(without_credentials("\n".join(lines[:_MOST_PROBLEMS])))


def _keys(error: ErrorDetails, node: Any) -> Keys:
    """An error's location without the names that pydantic gives to the forms of a key."""
    keys: list[str | int] = []
    tagged = False
    for part in error["loc"]:
        if isinstance(node, dict) and node.get("model") == part and not tagged:
            tagged = True
        elif (isinstance(node, dict) and part in node) or (isinstance(node, list) and isinstance(part, int)):
            keys.append(part)
            node, tagged = node[part], False  # type: ignore[index]
    return (*keys, error["loc"][-1]) if error["type"] == "missing" else tuple(keys)


def _problem(error: ErrorDetails, keys: Keys, model: type[BaseModel], data: Any) -> str:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        known = {key for section in _sections(model, keys[:-1], data) for key in section.model_fields}
        return f" is not a known key; {suggestion(str(keys[-1]), sorted(known))}"
    if kind == "missing":
        fields = [section.model_fields.get(str(keys[-1])) for section in _sections(model, keys[:-1], data)]
        meaning = next((field.description for field in fields if field and field.description), None)
        return f" is missing; expected a value{f' ({meaning})' if meaning else ''}"
    if kind == "value_error":
        return f": {context['error']}"
    if kind == "union_tag_not_found":
        models = [section.model_fields["model"].default for section in _sections(model, keys, data)]
        return f".model is missing; expected {one_of(models)}"
    if kind == "union_tag_invalid":
        return f'.model is "{context["tag"]}"; {_choices(context["tag"], context["expected_tags"])}'
    shown = f" {'has the key' if error['loc'][-1:] == ('[key]',) else 'is'} {_shown(given)}; "
    if kind == "literal_error":
        return shown + _choices(str(given), context["expected"])
    if kind == "too_short":
        return " is empty; expected at least one entry"
    if bound := next((bound for bound in _BOUNDS if bound in context), None):
        limit = context[bound]
        is_decimal = 0 < abs(limit) <= 1.5 and bound in ("le", "ge") and 0 < float(given) / 100 / limit <= 1
        hint = _as_decimal(float(given)) if is_decimal and float(given) / limit > 1 else ""
        return f"{shown}expected {_BOUNDS[bound]} {limit:,.15g}{hint}"
    expected = _KINDS.get(kind.split("_")[0]) or error["msg"].removeprefix("Input should be ")
    percent = re.fullmatch(r"(-?\d+(\.\d+)?) ?%", given) if isinstance(given, str) else None
    return f"{shown}expected {expected}{_as_decimal(float(percent[1])) if percent else ''}"


def _as_decimal(percentage: float) -> str:
    return f". Rates are decimals: did you mean {percentage / 100:g}?"


def _choices(given: str, quoted: str) -> str:
    known = re.findall(r"'([^']*)'", quoted) or [quoted]
    guess = suggestion(given, known)
    return guess if guess.startswith("expected") else f"expected {one_of(known)}: {guess}"


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a section" if isinstance(value, dict) else "a list"
    return f'"{value[:80]}"' if isinstance(value, str) else "empty" if value is None else str(value).lower()


def _sections(annotation: Any, keys: Keys, node: Any) -> Iterator[type[BaseModel]]:
    """The models that may describe the data at `keys`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        tag = node.get("model") if isinstance(node, dict) else None
        if tag and "model" in fields and fields["model"].default != tag:
            return
        if not keys:
            yield annotation
        elif keys[0] in fields:
            yield from _sections(fields[str(keys[0])].annotation, keys[1:], node[keys[0]])
    elif origin is dict and keys:
        yield from _sections(arguments[1], keys[1:], node[keys[0]])
    elif origin is tuple and keys:
        yield from _sections(arguments[0], keys[1:], node[keys[0]])
    elif origin is not dict:
        for argument in arguments:
            yield from _sections(argument, keys, node)
