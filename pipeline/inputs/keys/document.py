"""A run file as plain data: YAML read without its traps, and changes to it by dotted path.

Keys are always text. `no`, `007` and dates stay text too, and become what their key expects when checked.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel

from pipeline.errors import InputError
from pipeline.inputs.reading.files import Source, as_utf8
from pipeline.inputs.reading.limits import (
    DEEPEST_NESTING,
    MOST_RUN_FILE_BYTES,
    MOST_RUN_FILE_VALUES,
    refuse_above,
)
from pipeline.inputs.reading.messages import suggestion

Overrides = Sequence[str] | Mapping[str, Any]
Parts = tuple[str, ...]  # of a dotted path

REVIEW = "REVIEW"  # marks a guess in a run file that was drafted
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9_]{0,30})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ADVICE = "keep a large book in a file of its own"
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_SECTIONS_OF_NAMES = {"portfolio", "columns", "values", "group_by", "sheet"}  # here 1e3 and 1.10 are names


def read(source: Source) -> Any:
    """The data in a YAML file, with a warning while any of its lines is marked as a guess."""
    text = as_utf8(source.read(MOST_RUN_FILE_BYTES), source).decode()
    if marked := [number for number, line in enumerate(text.split("\n"), 1) if f"# {REVIEW}:" in line]:
        others = f" and {len(marked) - 1:,} more are" if len(marked) > 1 else " is"
        source.warn(
            f"line {marked[0]}{others} marked {REVIEW}, so the figures rest on guesses; "
            "put each right, and take its mark off"
        )
    return parse(text, source.name)


def parse(text: str, name: str, path: Parts = ()) -> Any:
    """The data in YAML text that stands at `path` in a run file."""
    text = text.replace("\xa0", " ")  # the no-break spaces of text copied from a web page
    try:
        depth, written = 0, count(1)
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            refuse_above(DEEPEST_NESTING, depth, name, "levels of nesting")
            if isinstance(event, yaml.NodeEvent):  # keys too
                refuse_above(2 * MOST_RUN_FILE_VALUES, next(written), name, "keys and values", _ADVICE)
        root = yaml.compose(text, _LOADER)
    except yaml.YAMLError as error:
        raise InputError(_syntax_message(error, text, name)) from None
    values, letters = count(1), 0

    def spell(node: yaml.ScalarNode) -> None:
        nonlocal letters
        letters += len(node.value)
        refuse_above(4 * MOST_RUN_FILE_BYTES, letters, name, "characters, with aliases expanded")

    def build(node: yaml.Node, path: Parts) -> Any:
        refuse_above(MOST_RUN_FILE_VALUES, next(values), name, "values, with aliases expanded", _ADVICE)
        refuse_above(DEEPEST_NESTING, len(path), name, "levels of nesting")
        if isinstance(node, yaml.ScalarNode):
            spell(node)
            return node.value if node.style else _scalar(node.value, path)
        if isinstance(node, yaml.SequenceNode):
            return [build(item, (*path, str(index))) for index, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        seen, in_braces = set(), isinstance(node, yaml.MappingNode) and node.flow_style
        for key, value in node.value:
            line = f"{name} line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{line}: a key is a list or a section; expected a name")
            spell(key)
            if in_braces and value.start_mark.index == value.end_mark.index:
                raise InputError(
                    f'{line}: "{key.value}" has no value; expected key: value, with a space after the colon '
                    "and no comma inside a number"
                )
            if key.value == "<<":
                shared = build(value, (*path, "<<"))
                for section in shared if isinstance(shared, list) else [shared]:
                    if not isinstance(section, dict):
                        raise InputError(f"{line}: << merges {section!r}; expected a section, such as *name")
                    merged |= {key: each for key, each in section.items() if key not in merged}
            elif _identity(key.value) in seen:
                raise InputError(f"{line}: {'.'.join((*path, key.value))} is given twice; keep one")
            else:
                seen.add(_identity(key.value))
                own[key.value] = build(value, (*path, key.value))
        return merged | own

    return None if root is None else build(root, path)


def _scalar(text: str, path: Parts) -> Any:
    if text.lower() in _WORDS and (path[-1:] != ("policy_id",) or text.lower() in ("", "null")):
        return _WORDS[text.lower()]
    if not _NUMBER.fullmatch(text):
        return text
    digits = text.replace("_", "")
    number = int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    return text if _SECTIONS_OF_NAMES.intersection(path) and str(number) != text else number


def _identity(key: str) -> str | float:
    """10 and 10.0 are the same key."""
    return float(key.replace("_", "")) if _NUMBER.fullmatch(key) else key


def _syntax_message(error: yaml.YAMLError, text: str, name: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{name} is not valid YAML: {str(error).splitlines()[0]}"
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    if re.match(r" *\t", line):
        return f"{name} line {mark.line + 1} is indented with a tab; expected spaces"
    problem = ", ".join(filter(None, (getattr(error, "context", ""), getattr(error, "problem", ""))))
    hint = "; put a path with {date} in quotes" if "{date" in line else ""
    return f"{name} line {mark.line + 1} is not valid YAML: {problem}{hint}"


def plain(value: Any) -> Any:
    """A copy of a Python caller's value in the form that `parse` gives."""
    seen: dict[int, Any] = {}  # which keeps each alive, so that no other gets its id
    repeats = count(1)

    def copy(value: Any, depth: int, is_repeat: bool) -> Any:
        refuse_above(DEEPEST_NESTING, depth, "the run file", "levels of nesting")
        if is_repeat:
            refuse_above(MOST_RUN_FILE_VALUES, next(repeats), "the run file", "values that are repeats")
        if isinstance(value, BaseModel | np.ndarray | Mapping | list | tuple):
            is_repeat, seen[id(value)] = is_repeat or id(value) in seen, value
        if isinstance(value, BaseModel):
            value = value.model_dump()
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): copy(item, depth + 1, is_repeat) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [copy(item, depth + 1, is_repeat) for item in value]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return copy(value, 0, False)


def texts(value: Any) -> Iterator[str]:
    """Every piece of text among the values, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts(item)


def changes(overrides: Overrides) -> list[tuple[str, Any]]:
    """Overrides as pairs of path and value, in order."""
    if isinstance(overrides, Mapping):
        return [(path, plain(value)) for path, value in overrides.items()]
    pairs = []
    for override in [overrides] if isinstance(overrides, str) else overrides:
        path, equals, value = (part.strip() for part in override.partition("="))
        if not equals:
            raise InputError(f'--set "{path}" has no value; expected path=value, such as engine.paths=1024')
        is_path = value.startswith("{date")
        pairs.append((path, value if is_path else parse(value, f"--set {path}", tuple(path.split(".")))))
    return pairs


def with_value(document: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A copy with one value set, or removed by None. What does not change is shared."""

    def put(node: Any, parts: Parts) -> Any:
        if not parts:
            return value
        if not isinstance(node, dict | list):
            if value is None:
                return node
            node = {}
        key, rest = _step(node, parts, path)
        copy: Any = node.copy()
        if isinstance(copy, list) and key == len(copy):
            copy.append(None)
        elif isinstance(copy, dict):
            copy.setdefault(key, None)
        copy[key] = put(copy[key], rest)
        if copy[key] is None:
            del copy[key]
        return copy

    return put(document, _parts(path))


def value_at(document: dict[str, Any], path: str) -> Any:
    node: Any = document
    parts = _parts(path)
    while parts:
        if not isinstance(node, dict | list):
            raise InputError(f"{path} is not in the run: there is no section that holds {parts[0]}")
        key, parts = _step(node, parts, path)
        if key not in (node if isinstance(node, dict) else range(len(node))):
            known = [str(name) for name in (node if isinstance(node, dict) else range(len(node)))]
            raise InputError(f"{path} is not in the run: there is no {key}; {suggestion(str(key), known)}")
        node = node[key]  # type: ignore[index]
    return node


def _parts(path: str) -> Parts:
    parts = tuple(path.split("."))
    if not all(parts):
        raise InputError(f'"{path}" is not a path; expected keys joined by dots, such as market.rates.rate')
    refuse_above(DEEPEST_NESTING, len(parts), "the path", "levels of nesting")
    return parts


def _step(node: dict[str, Any] | list[Any], parts: Parts, path: str) -> tuple[str | int, Parts]:
    """The key or position that a path names first, and the rest of the path. A key may have dots in it."""
    if isinstance(node, list):
        if not parts[0].isdecimal() or int(parts[0]) > len(node):
            raise InputError(f'{path}: "{parts[0]}" is not in the list; expected 0 to {len(node) - 1}')
        return int(parts[0]), parts[1:]
    keys = {_identity(key): key for key in node}
    is_decimal = len(parts) == 2 and "".join(parts).isdecimal()  # such as the tenor 0.5
    shortest = 2 if is_decimal and not isinstance(node.get(parts[0]), list | dict) else 1
    for length in range(len(parts), shortest - 1, -1):
        if (key := keys.get(_identity(".".join(parts[:length])))) is not None:
            return key, parts[length:]
    return ".".join(parts[:shortest]), parts[shortest:]
