"""The text of a draft, in which no line that is a guess goes without its mark."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import yaml

from pipeline.inputs.keys.document import REVIEW

_HEAD = f"""\
# yaml-language-server: $schema=run.schema.json
#
# A draft. Each line marked {REVIEW} is a guess: put it right, and take the mark off. Runs warn until none is left.
# Rates are decimals a year: 0.05 is 5%. Paths are relative to this file.
"""


class Guess(NamedTuple):
    key: str
    guess: str
    why: str

    @property
    def leaves_out(self) -> bool:
        """Whether rows or columns go unread for it."""
        return self.guess == "?" or self.key.startswith("include")


@dataclass
class Draft:
    """Written from the top down."""

    warnings: list[str]  # from reading the extract
    guesses: list[Guess] = field(default_factory=list)
    _lines: list[str] = field(default_factory=list)
    _open: tuple[str, ...] = ()  # the sections that the last line was in

    @property
    def text(self) -> str:
        return "\n".join([_HEAD, *self._lines, ""])

    def put(self, path: tuple[str, ...], value: Any, why: str = "", listed: bool = True) -> None:
        """A line with a reason is a guess. One with no value is written as a comment."""
        *sections, key = path
        for depth, name in enumerate(sections):
            if self._open[: depth + 1] != path[: depth + 1]:
                self._lines += [*[""] * (depth == 0), f"{'  ' * depth}{_written(name)}:"]
        self._lines += [""] * bool(self._open and not sections)
        self._open, is_unknown = tuple(sections), value is None
        shown = "?" if is_unknown else _written(value)
        line = f"{'  ' * len(sections)}{'# ' * is_unknown}{_written(key)}: {shown}"
        why = " ".join(re.sub(r"[^\w\s!-~]", "?", why).split())  # a header may hold anything
        self._lines.append(f"{line:44}  # {REVIEW}: {why}" if why else line)
        if why and listed:
            self.guesses.append(Guess(".".join(path), shown, why))


def _written(value: Any) -> str:
    """As YAML on one line."""
    is_plain = not isinstance(value, str) or value.isprintable()
    style: dict[str, Any] = {"default_flow_style": True, "default_style": None if is_plain else '"'}
    return yaml.safe_dump([value], **style, sort_keys=False, allow_unicode=True, width=np.inf).strip()[1:-1]
