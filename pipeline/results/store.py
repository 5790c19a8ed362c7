"""Results as a folder: a Parquet file for each table, the documents, and a manifest that lists them.

New files are first written out of sight, so that a run which fails harms nothing. They then replace the old
ones, with manifest.json absent until the last is in place. If that is cut short, whoever next reads or writes
the folder finishes it.
"""

import json
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import InputError, RunError, not_ours
from pipeline.inputs.reading.spool import ahead
from pipeline.inputs.tabular.series import kept_in_arrow
from pipeline.results.contents import Results
from pipeline.results.formats import FORMAT_VERSION, parquet_bytes, up_to_date
from pipeline.storage.folders import WORKSPACE, Folder, Location
from pipeline.storage.locks import locked

Manifest = dict[str, Any]
Documents = Mapping[str, bytes]

MANIFEST = "manifest.json"
_ALWAYS_WRITTEN = ("policies.parquet", "summary.parquet", "rejected.parquet", "report.html", "summary.xlsx")
_JOURNAL = "journal"  # written once all new files are, and lists the old ones to remove
_NEW = ".new"  # ends the name of a file that is not yet published, so that no search for tables finds it


def write_results(
    results: Results, folder: Location, documents: Documents | None = None, force: bool = False
) -> None:
    """Replaces any results in the folder. Its other files stay, unless they are in the way and it is forced."""
    place, files = Folder(folder), _files(results.tables, documents or {})
    with _writing(place) as confirm:
        _publish(place, results.manifest | {"files": {}}, files, confirm, force)


def amend_results(
    amended: Results, folder: Location, documents: Documents, tables: Sequence[str] = (), force: bool = False
) -> None:
    """Replaces the manifest, the documents and these tables of results that were read from the folder."""
    place, dropped = Folder(folder), {f"{name}.parquet" for name in tables}
    with _writing(place) as confirm:
        stored = read_manifest(folder)
        if _tables(amended.manifest) != _tables(stored):
            raise RunError(
                f"another run has just replaced the results in {place}, and their report with them"
            )
        kept = {name: digest for name, digest in stored["files"].items() if name not in dropped}
        files = _files({name: amended.tables[name] for name in tables if name in amended.tables}, documents)
        _publish(place, amended.manifest | {"files": kept}, files, confirm, force)


def read_results(folder: Location) -> Results:
    manifest = read_manifest(folder)
    return up_to_date(Results(read_tables(folder, manifest), manifest))


def read_tables(
    folder: Location, manifest: Manifest, only: Container[str] | None = None
) -> dict[str, pd.DataFrame]:
    place, tables = Folder(folder), {}
    for file, digest in _tables(manifest).items():
        name = file.removesuffix(".parquet")
        if only is None or name in only:
            data = place.read(file)
            if data is None or sha256(data).hexdigest() != digest:
                fault = "is missing" if data is None else "has changed since the run wrote it"
                raise InputError(f"{place.address(file)} {fault}; restore it, or run the valuation again")
            tables[name] = pq.read_table(pa.BufferReader(data)).to_pandas(types_mapper=kept_in_arrow)
    return tables


def read_manifest(folder: Location) -> Manifest:
    place = Folder(folder)
    if (manifest := _manifest(place)) is None and _staging(place).read(_JOURNAL):
        with _writing(place):
            manifest = _manifest(place)
    if manifest is not None:
        return manifest
    if WORKSPACE in place.names():
        raise InputError(f"{place} holds a run that has not finished; wait for it, or give its command again")
    raise InputError(f"{place} has no {MANIFEST}; expected a folder of results written by `gmxb run`")


def check_output(folder: Location, force: bool = False) -> None:
    """Finds out before a run's work, rather than after it, whether its results can go here."""
    place = Folder(folder)
    if place.is_file:
        raise InputError(f"{place} is a file; expected a folder for the results")
    with _writing(place):
        _files_to_replace(place, _ALWAYS_WRITTEN, force)


def _files(tables: Mapping[str, pd.DataFrame], documents: Documents) -> Iterator[tuple[str, Iterable[bytes]]]:
    yield from ((f"{name}.parquet", ahead(parquet_bytes(table))) for name, table in tables.items())
    yield from ((name, [data]) for name, data in documents.items())


def _tables(manifest: Manifest) -> dict[str, str]:
    return {name: digest for name, digest in manifest["files"].items() if name.endswith(".parquet")}


def _manifest(place: Folder) -> Manifest | None:
    if (data := place.read(MANIFEST)) is None:
        return None
    try:
        manifest: Manifest = json.loads(data)
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{place} holds results in format {manifest['format_version']}, and this gmxb knows only "
                f"up to {FORMAT_VERSION}; upgrade gmxb"
            )
        if all(re.fullmatch(r"\w[^/\\:]*", name) for name in manifest["files"].keys()):  # noqa: SIM118
            return manifest
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    raise InputError(f"{place.address(MANIFEST)} is damaged or is not gmxb's; move it, or use another folder")


def _files_to_replace(place: Folder, names: Iterable[str], force: bool) -> set[str]:
    """Those of the results that are there. Any other file with one of these names is refused, unless forced."""
    try:
        own = set((_manifest(place) or {}).get("files", ()))
    except InputError:  # a manifest that is not ours is one more file in the way
        if not force:
            raise
        own = set()
    if not force and (others := (set(place.names()) - own).intersection(names)):
        raise not_ours(place.address(min(others)), "from an earlier run")
    return own


def _staging(place: Folder) -> Folder:
    return place / f"{WORKSPACE}/staged"


@contextmanager
def _writing(place: Folder) -> Iterator[Callable[[], None]]:
    with locked(place / WORKSPACE) as confirm:
        _settle(place)
        try:
            yield confirm
        finally:
            confirm()
            _settle(place)


def _publish(
    place: Folder,
    manifest: Manifest,
    files: Iterable[tuple[str, Iterable[bytes]]],
    confirm: Callable[[], None],
    force: bool,
) -> None:
    staging, digests = _staging(place), dict(manifest["files"])

    def stage(name: str, parts: Iterable[bytes]) -> str:
        digest = sha256()

        def digested() -> Iterator[bytes]:
            for part in parts:
                digest.update(part)
                yield part

        confirm()
        staging.write(name + _NEW, digested(), durable=True)
        return digest.hexdigest()

    digests |= {name: stage(name, parts) for name, parts in files}
    old = _files_to_replace(place, digests, force)
    stage(MANIFEST, [json.dumps(manifest | {"files": digests}, indent=1, default=_plain).encode()])
    stage(_JOURNAL, [json.dumps(sorted(old - set(digests))).encode()])
    staging.move(_JOURNAL + _NEW, staging, _JOURNAL)


def _settle(place: Folder) -> None:
    """Puts the staged files in place if all of them were written, and throws them away if not."""
    staging = _staging(place)
    names = staging.names()
    if _JOURNAL in names and MANIFEST + _NEW in names:
        place.remove(MANIFEST, *json.loads(staging.read(_JOURNAL) or "[]"))
        for name in sorted(names, key=lambda name: name == MANIFEST + _NEW):
            if name != _JOURNAL:
                staging.move(name, place, name.removesuffix(_NEW))
    staging.remove(*staging.names())


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else str(value)
