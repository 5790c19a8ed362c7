"""The failures that are reported as a message, never as a traceback, and the warnings."""

import warnings
from collections.abc import Iterable


class InputError(Exception):
    """Something the user gave is wrong. The message names the file, row or key, and what was expected."""


class RunError(Exception):
    """The inputs were sound, but the run could not finish: no scheduler, a full disk and the like."""


class MissingInput(InputError):
    """A file that the run names is not there, perhaps not yet."""


class InputWarning(UserWarning):
    """Something the user gave was read, but may not do what they meant."""


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)


def not_ours(file: str, expected: str) -> InputError:
    """For a file that a command would overwrite."""
    return InputError(
        f"{file} is already there, and is not {expected}; move it, write elsewhere, or replace it with --force"
    )
