"""A Parquet file or a folder of them as one table, each part measured before it is unpacked."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from pipeline.errors import InputError
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.limits import Room, refuse_large_table
from pipeline.inputs.reading.spool import spooled
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import Column

# What marks a folder whose log says which of its files count, and Python that reads it.
_LOGGED = {
    "_delta_log": ("a Delta table", "deltalake.DeltaTable(FOLDER).to_pandas()"),
    "metadata/*.metadata.json*": ("an Iceberg table", "catalog.load_table(NAME).scan().to_pandas()"),
    ".hoodie": ("a Hudi table", 'spark.read.format("hudi").load(FOLDER).toPandas()'),
    "_spark_metadata": ("the output of a Spark stream", "spark.read.parquet(FOLDER).toPandas()"),
}
# The encodings in which text does not swell.
_AS_STORED = {"DELTA_LENGTH_BYTE_ARRAY", "PLAIN", "RLE", "BIT_PACKED"}


def refuse_logged(source: Source, paths: Iterable[str] = ()) -> None:
    """If it is such a folder or lies in one, or if these paths inside it lead through one."""
    folders = {f"/{path}" for path in paths}
    for mark, (kind, reading) in _LOGGED.items():
        pattern = re.compile("/" + re.escape(mark).replace(r"\*", "[^/]*") + "(/|$)")
        if any(map(pattern.search, folders)) or source.lies_beside(mark):
            raise InputError(
                f"{source.name} is all or part of {kind}, whose files include rows that its log has removed or "
                "replaced; export the current rows to Parquet outside that table's folder, as "
                f'{reading}.to_parquet("book.parquet") does, and name the export'
            )


def read_parquet(files: Iterable[tuple[str, str, bytes]], room: Room) -> tuple[pa.Table, frozenset[str]]:
    """Files by their path in a folder, their name and their bytes. Also the columns that `key=value` has added."""
    parts: list[tuple[int, dict[tuple[str, int], Column]]] = []
    kinds: dict[tuple[str, int], None] = {}
    keys = set[str]()
    for part in spooled(enumerate(_row_groups(files, room, keys))).values():
        seen, columns = Counter[str](), {}
        for header, column in zip(part.column_names, part.columns, strict=True):
            seen[header] += 1
            if not header.startswith("__index_level_"):
                columns[header, seen[header]] = column
        parts.append((len(part), columns))
        kinds |= dict.fromkeys(columns)
        refuse_large_table(room.name, room.rows, len(kinds))
    joined = [_joined([(rows, columns.get(key)) for rows, columns in parts], room) for key in kinds]
    return pa.Table.from_arrays(joined, [header for header, _ in kinds]), frozenset(keys)


def _row_groups(files: Iterable[tuple[str, str, bytes]], room: Room, keys: set[str]) -> Iterator[pa.Table]:
    for path, name, data in files:
        try:
            for part in _unpacked(pa.py_buffer(data), room):
                for key, value in re.findall(r"([^/=]+)=([^/]*)/", path):
                    if key not in part.column_names:
                        room.take(len(part) * (4 + len(value)))
                        value = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
                        part = part.append_column(key, pa.repeat(pa.scalar(value, pa.string()), len(part)))
                        keys.add(key)
                yield part
        except (pa.ArrowException, OSError, UnicodeError) as error:
            advice = "write it again" + ", or move it out of the folder" * bool(path)
            raise InputError(f"{name} is not a whole Parquet file ({error}); {advice}") from None


def _unpacked(data: pa.Buffer, room: Room) -> Iterator[pa.Table]:
    """Text that a file holds once for many rows is first read as it is held, to learn what it will come to."""
    from pyarrow.parquet import ParquetFile

    # INT96 is read to the microsecond, as nanoseconds reach only from 1677 to 2262.
    file = ParquetFile(data, coerce_int96_timestamp_unit="us")
    layout, schema = file.metadata, file.schema_arrow
    groups = [layout.row_group(group) for group in range(layout.num_row_groups)]
    room.add(len(data), max(layout.num_rows, sum(group.num_rows for group in groups)), layout.num_columns)
    widths = [max(8, file.schema.column(leaf).length) for leaf in range(layout.num_columns)]
    chunks = [(leaf, group.column(leaf)) for group in groups for leaf in range(len(widths))]
    sizes = (max(each.total_uncompressed_size, each.num_values * widths[leaf]) for leaf, each in chunks)
    room.check(sum(sizes))

    texts = [(leaf, each) for leaf, each in chunks if each.physical_type == "BYTE_ARRAY"]
    by_delta = {leaf for leaf, each in texts if any(name.startswith("DELTA") for name in each.encodings)}
    packed = ParquetFile(
        data,
        metadata=layout,
        read_dictionary={leaf for leaf, _ in texts} - by_delta,
        coerce_int96_timestamp_unit="us",
        arrow_extensions_enabled=False,
    )
    if not groups:
        yield schema.empty_table()
    for place, group in enumerate(groups):
        prefixed = [each for each in map(group.column, by_delta) if set(each.encodings) - _AS_STORED]
        _measure(file, place, prefixed, room)
        table = packed.read_row_group(place)
        room.take(sum(cells.size_in_memory(column) for column in table.columns))
        try:
            table = table.cast(schema)
        except pa.ArrowException:
            table = file.read_row_group(place)
        yield table


def _measure(file: Any, group: int, chunks: list[Any], room: Room) -> None:
    """Text that is stored as changes to the row before. So few rows at a time that the longest would fit."""
    size, rows = 0, file.metadata.row_group(group).num_rows
    for chunk in chunks:
        longest_row = chunk.total_uncompressed_size * -(-chunk.num_values // max(rows, 1))
        room.check(longest_row)
        step = max((room.size - room.taken) // max(longest_row, 1), 1)
        for batch in file.iter_batches(step, [group], [chunk.path_in_schema], use_threads=False):
            size += batch.nbytes
            room.check(size)


def _joined(parts: list[tuple[int, Column | None]], room: Room) -> Column:
    """One column of every part. A part with nothing in it has no say in the type."""
    given = [column for _, column in parts if column is not None]
    if len(given) == len(parts) and all(column.type == given[0].type for column in given):
        return pa.chunked_array([chunk for column in given for chunk in column.chunks], given[0].type)
    filled = _alike([cells.unpacked(each) for each in given if each.null_count < len(each)])
    kind, remaining = (filled or given)[0].type, iter(filled)
    chunks, blank = [], pa.nulls(1, kind).get_total_buffer_size()
    for rows, column in parts:
        if column is not None and column.null_count < rows:
            chunks += next(remaining).chunks
        else:
            room.take(rows * blank)
            chunks.append(pa.nulls(rows, kind))
    return pa.chunked_array(chunks, kind)


def _alike(columns: list[Column]) -> list[Column]:
    """In the type that holds them all exactly, or else as cells that each have their own."""
    kinds = list(dict.fromkeys(column.type for column in columns))
    if len(kinds) < 2:
        return columns
    if pa.float32() not in kinds:  # as a double it would gain digits
        with suppress(pa.ArrowException):
            schemas = [pa.schema({"": kind}) for kind in kinds]
            (wide,) = pa.unify_schemas(schemas, promote_options="permissive").types
            return [column.cast(wide) for column in columns]
    return list(map(cells.mixed, columns))
