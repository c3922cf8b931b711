"""Turns any frame into an Arrow table with a stream for each row.

What the other columns mean is for the operator to say, so they are left as they are.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from squintstream._errors import FrameError

# The operator ignores a column whose name starts with "_", and this one is never sent.
STREAM = "_stream"
MAX_KEY_BYTES = 256

# The names that a rolling stream takes for each role, with the one that wins first.
NAMES = {
    "stream": ("stream", "unique_id"),
    "round": ("round",),
    "time": ("time", "ds"),
    "issued": ("issued", "cutoff"),
    "actual": ("actual", "y"),
    "horizon": ("horizon",),
    "quantile": ("quantile",),
}


def find(table: pa.Table, role: str) -> str | None:
    """Return the name of the column that has a role, in whatever letter case."""
    by_plain_name = {name.strip().lower(): name for name in table.column_names}
    return next((by_plain_name[name] for name in NAMES[role] if name in by_plain_name), None)


def is_dated(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_date(kind)


def prepare(
    frame: Any, key: str | None, stream: Sequence[str], renames: Mapping[str, str]
) -> pa.Table:
    """Return a table with the column STREAM, in place of those that name the stream."""
    table, index = _to_table(frame)
    for name in [*stream, *renames]:
        if name not in table.column_names:
            raise FrameError(f"there is no column {name!r}; the columns are {table.column_names}")
    for name, role in renames.items():
        taken = [c for c in table.column_names if c.lower() == role and c not in renames]
        if taken:
            raise FrameError(f"{name!r} and {taken[0]!r} would both be the {role}; drop one")
    table = table.rename_columns([renames.get(name, name) for name in table.column_names])

    if not stream and (usual := find(table, "stream")):
        stream = [usual]
    ids = _stream_ids(table, key, stream)
    # The metadata that marks an index is too large to repeat, so an index is dropped here.
    roles = {find(table, role) for role in NAMES}
    unused = [
        field.name
        for field in table.schema
        if field.name in index and field.name not in roles and _is_number(field.type)
    ]
    table = table.drop_columns(list({*stream, *unused}))
    if table.num_columns == 0:
        raise FrameError("the frame has nothing but its streams; add forecasts or actuals")
    return table.append_column(STREAM, ids)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def _to_table(frame: Any) -> tuple[pa.Table, list[str]]:
    """Return a table, and the names of its columns that were pandas' index."""
    if type(frame).__module__.startswith("pandas"):
        table = pa.Table.from_pandas(frame, preserve_index=True)
    else:
        table = pa.table(frame)
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    if len(set(table.column_names)) < table.num_columns:
        raise FrameError(f"two columns have one name, among {table.column_names}; rename one")
    plain = [_plain(column) for column in table.columns]
    return pa.table(plain, names=table.column_names), index


def _plain(column: "pa.ChunkedArray[Any]") -> "pa.ChunkedArray[Any]":
    """Spell out dictionaries and views, whose every slice would carry all their values."""
    if pa.types.is_dictionary(column.type):
        # Arrow cannot take from a dictionary of views, which is what polars makes.
        if pa.types.is_string_view(column.type.value_type):
            column = column.cast(pa.dictionary(column.type.index_type, pa.large_string()))
        column = column.cast(column.type.value_type)
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    return column


def _stream_ids(table: pa.Table, key: str | None, stream: Sequence[str]) -> Any:
    if key is not None and stream:
        raise FrameError(f"the frame names its streams in {list(stream)}; drop key=")
    if key is None and not stream:
        raise FrameError(
            "no column is called stream or unique_id; name the columns with stream=, "
            f"or the one stream with key=. The columns are {table.column_names}"
        )
    parts: list[Any] = [table[name].cast(pa.string()) for name in stream]
    if key is not None:
        parts = [pa.repeat(key, table.num_rows)]
    for name, part in zip(stream or ["key"], parts, strict=True):
        if part.null_count or pc.any(pc.equal(pc.binary_length(part), pa.scalar(0))).as_py():
            raise FrameError(f"some rows have no {name!r}; fill it in, or drop them")

    ids = parts[0]
    if len(parts) > 1:  # as `squint send --stream` joins them
        for special in "\\/":
            parts = [pc.replace_substring(part, special, "\\" + special) for part in parts]
        ids = pc.binary_join_element_wise(*parts, pa.scalar("/"))
    if (pc.max(pc.binary_length(ids)).as_py() or 0) > MAX_KEY_BYTES:
        raise FrameError(f"a stream's id has more than {MAX_KEY_BYTES} bytes; shorten it")
    return ids


def by_stream(table: pa.Table) -> Iterator[tuple[str, pa.RecordBatch]]:
    """Yield each stream's rows, in the order that they have."""
    if table.num_rows == 0:
        return
    table = table.sort_by(STREAM)  # The sort is stable.
    names = [name for name in table.column_names if name != STREAM]
    rows = pa.record_batch([table[name].combine_chunks() for name in names], names=names)
    runs: Any = pc.value_counts(table[STREAM])
    start = 0
    for run in runs.to_pylist():
        yield run["values"], rows.slice(start, run["counts"])
        start += run["counts"]
