"""Puts a history in the order in which it was known, as `squint send` does.

Every row of a history has its actual. Sent as it is, a round's farthest forecast would
close the round, and the nearer ones would be stale.
"""

import math
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from squintstream._errors import FrameError
from squintstream._frames import NAMES, STREAM, find, is_dated


def in_known_order(table: pa.Table) -> pa.Table:
    """Give the actuals rows of their own, each after all forecasts that did not know it.

    A table without both forecasts and actuals is returned as it is.
    """
    actual, issued = find(table, "actual"), find(table, "issued")
    if actual is None:
        return table
    has_actual = pc.invert(pc.is_null(table[actual], nan_is_null=True))
    if not _has_forecast_with_actual(table, has_actual):
        return table
    if issued is None and find(table, "horizon"):
        raise FrameError(
            "the frame has horizons and actuals, and does not say when its forecasts were made; "
            "name that column with issued="
        )

    placing = _placing_columns(table)
    at = _as_numbers(table, _order_column(table, placing, issued))
    table = table.append_column("_at", at)
    table = table.append_column("_issued", _as_numbers(table, issued) if issued else at)
    table = table.append_column("_row", pa.array(range(table.num_rows), pa.int64()))

    forecasts = table.drop_columns(actual).append_column("_moment", _moments(table))
    actuals = _one_actual_each(table.filter(has_actual), actual)
    actuals = actuals.select([STREAM, *placing, actual, "_at", "_row"])
    actuals = actuals.append_column("_moment", actuals["_at"])

    # An actual has no "_issued", and nulls are sorted last.
    order = ["_moment", "_issued", "_at", "_row"]
    both = pa.concat_tables([forecasts, actuals], promote_options="default")
    return both.sort_by([(name, "ascending") for name in order]).drop_columns(order)


def _has_forecast_with_actual(table: pa.Table, has_actual: Any) -> bool:
    roles = {find(table, role) for role in NAMES}
    for field in table.schema:
        kind = field.type
        holds_values = (
            pa.types.is_integer(kind)
            or pa.types.is_floating(kind)
            or pa.types.is_decimal(kind)
            or pa.types.is_nested(kind)
        )
        if field.name in roles or field.name.startswith("_") or not holds_values:
            continue
        has_value = pc.invert(pc.is_null(table[field.name], nan_is_null=True))
        if pc.any(pc.and_(has_value, has_actual)).as_py():
            return True
    return False


def _placing_columns(table: pa.Table) -> list[str]:
    """Return the columns that name a row's round: its number, its time, or both."""
    found = [name for role in ("round", "time") if (name := find(table, role))]
    issued = find(table, "issued")
    dates = [f.name for f in table.schema if is_dated(f.type) and f.name != issued]
    if not find(table, "time") and len(dates) == 1:
        found += dates
    if not found:
        raise FrameError("no column says what each row is for; name it with time= or round=")
    return found


def _order_column(table: pa.Table, placing: list[str], issued: str | None) -> str:
    """Go by the round, unless the issues are times."""
    if issued is None:
        return placing[0]
    for name in placing:
        if _is_counted(table[name].type) == _is_counted(table[issued].type):
            return name
    raise FrameError(f"{issued!r} and {placing[0]!r} cannot be compared; make both times or rounds")


def _is_counted(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def _as_numbers(table: pa.Table, name: str) -> Any:
    """Return rounds as they are, and times in microseconds."""
    column: Any = table[name]
    if column.null_count:
        raise FrameError(f"some rows have no {name!r}; fill it in, or drop them")
    try:
        if is_dated(column.type):
            zone = getattr(column.type, "tz", None)
            column = column.cast(pa.timestamp("us", zone), safe=False)
        elif not _is_counted(column.type):
            column = _parse_times(column)
        return column.cast(pa.int64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise FrameError(f"{name!r} has no times or whole rounds ({error}); convert it") from None


def _parse_times(texts: Any) -> Any:
    try:
        return texts.cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        return texts.cast(pa.timestamp("us", "UTC"))


def _moments(table: pa.Table) -> Any:
    """Return, for each row, the first round whose actual its issue did not know.

    That is the one after the cutoff, or the issue's own first round if it is a nowcast.
    """
    rows = table.select([STREAM, "_issued", "_at", "_row"])
    firsts = rows.group_by([STREAM, "_issued"]).aggregate([("_at", "min")])
    rows = rows.join(firsts, [STREAM, "_issued"]).sort_by("_row")
    return pc.min_element_wise(pc.add(rows["_issued"], pa.scalar(1)), rows["_at_min"])


def _one_actual_each(table: pa.Table, actual: str) -> pa.Table:
    table = table.append_column("_place", pa.array(range(table.num_rows), pa.int64()))
    rounds = table.group_by([STREAM, "_at"]).aggregate(
        [("_place", "min"), (actual, "min"), (actual, "max")]
    )
    differing = rounds.filter(pc.not_equal(rounds[f"{actual}_min"], rounds[f"{actual}_max"]))
    if differing.num_rows:
        row = differing.slice(0, 1).to_pylist()[0]
        raise FrameError(
            f"stream {row[STREAM]!r} has the actuals {row[f'{actual}_min']} and "
            f"{row[f'{actual}_max']} for one round; keep one, "
            "or add the column that tells them apart to stream="
        )
    return table.take(rounds["_place_min"])


def with_leads(rows: pa.RecordBatch) -> pa.RecordBatch:
    """Give forecasts their leads as horizons, so that those survive a split of their issue.

    A lead is a round's place among those of its issue, from 1.
    """
    table = pa.table(rows)
    if find(table, "horizon"):
        return rows
    rounds = _as_numbers(table, _placing_columns(table)[0]).to_pylist()
    stamps, actuals = (_values(table, role) for role in ("issued", "actual"))

    # Without a stamp, an issue is the rows up to the next actual.
    issues: list[tuple[Any, int] | None] = []
    closed = 0
    for stamp, actual in zip(stamps, actuals, strict=True):
        is_actual = actual is not None and not math.isnan(actual)
        closed += is_actual
        issues.append(None if is_actual else (stamp, closed if stamp is None else 0))

    rounds_of: dict[tuple[Any, int], set[int]] = {}
    for issue, at in zip(issues, rounds, strict=True):
        if issue is not None:
            rounds_of.setdefault(issue, set()).add(at)
    lead_of = {
        (issue, at): lead
        for issue, its_rounds in rounds_of.items()
        for lead, at in enumerate(sorted(its_rounds), 1)
    }
    leads = [issue and lead_of[issue, at] for issue, at in zip(issues, rounds, strict=True)]
    return rows.append_column("horizon", pa.array(leads, pa.int64()))


def _values(table: pa.Table, role: str) -> list[Any]:
    name = find(table, role)
    if name is None:
        return [None] * table.num_rows
    column: Any = table[name]
    # Python's own times cannot hold nanoseconds.
    is_time = pa.types.is_timestamp(column.type)
    return list((column.cast(pa.int64()) if is_time else column).to_pylist())
