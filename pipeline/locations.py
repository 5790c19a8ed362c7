"""Where a file is: at a URL, whose parts are always joined by slashes, or at a path as this system writes them."""

import os
import posixpath
import re
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any
from urllib.parse import unquote

LocalPath: type[PurePath] = PurePath  # all that differs between systems here, so that tests can be another


def is_url(location: str) -> bool:
    """A scheme of one letter is a drive."""
    return "://" in location and not re.match(r"[A-Za-z]:", location)


def without_credentials(text: str) -> str:
    """The text with the user, password and query of any URL in it removed."""
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", re.sub(r"://[^/\s]*@", "://", text))


def is_absolute(location: str) -> bool:
    """Whether it means the same from any folder."""
    return is_url(location) or location.startswith("~") or LocalPath(location).is_absolute()


def absolute(location: str) -> str:
    return location if is_url(location) else joined(str(Path.cwd()), location)


def joined(folder: str, *paths: str) -> str:
    """Where the paths lead from the folder. One that is absolute starts afresh."""
    for path in paths:
        if is_url(path):
            folder = path
        elif is_url(folder) and not is_absolute(path):
            scheme, rest = folder.split("://", 1)
            rest = posixpath.join(rest, *LocalPath(path).parts)
            folder = f"{scheme}://{posixpath.normpath(rest) if '..' in path else rest}"
        else:
            folder = str(LocalPath(folder, os.path.expanduser(path)))  # noqa: PTH111
    return folder


def parent(location: str) -> str:
    return location.rpartition("/")[0] if is_url(location) else str(LocalPath(location).parent)


def file_name(location: str) -> str:
    """Its last part, on whichever system it was written."""
    return PureWindowsPath(without_credentials(location)).name


def lies_within(location: str, folder: str) -> bool:
    """Whatever the spelling of each: links and `..` are resolved, and credentials count for nothing."""
    inner, outer = _canonical(location), _canonical(folder)
    if isinstance(inner, PurePath) and isinstance(outer, PurePath):
        return inner.is_relative_to(outer) and ".." not in inner.parts
    return type(inner) is type(outer) and f"{inner}/".startswith(f"{str(outer).rstrip('/')}/")


def _canonical(location: str) -> PurePath | str:
    location = re.sub(r"^(file|local):(//)?(/(?=[A-Za-z]:))?", "", location)
    if is_url(location):
        scheme, rest = without_credentials(location).split("://", 1)
        return f"{scheme}:/{posixpath.normpath('/' + unquote(rest).lstrip('/'))}"
    path = LocalPath(absolute(location))
    return LocalPath(Path(path).resolve()) if Path(path).is_absolute() else path


def store_of(url: str) -> tuple[Any, str]:
    """Its file system, and its path there. Listings are not kept, or a folder once missing would stay so."""
    from fsspec.core import url_to_fs

    system, path = url_to_fs(url)
    system.dircache.use_listings_cache = False  # as an option, some drivers would hand it to their client
    system.dircache.clear()
    return system, path


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gmxb")  # noqa: PTH111
