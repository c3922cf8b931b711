"""Write tables into a folder, in each way that pandas, polars and pyarrow can.

All files in one subfolder hold the same rounds.
"""

import datetime
import decimal
import gzip
import os
import random
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet as pq


def enter(folder):
    os.chdir(sys.argv[1])
    os.mkdir(folder)
    os.chdir(folder)


enter("small")

labels = {
    "stream": ["north", "Zürich", "north"],
    "round": [1, 1, 2],
    "time": [datetime.datetime(2024, 1, day, 3, 30) for day in (2, 2, 13)],
    "actual": [1200.5, 7.0, None],
}
wide = {**labels, "a": [1210.25, None, 0.5], "b": [3, 4, 5]}
lists = {
    **labels,
    "experts": [["a", "b"], ["b"], ["a", "b"]],
    "forecasts": [[1210.25, 3.0], [4.0], [0.5, 5.0]],
}

frame = pd.DataFrame(wide)
zoned = frame.assign(time=frame.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata"))
frames = {
    "plain": frame,
    "index": frame.set_axis([7, 3, 9]),
    "time-index": frame.set_index("time").rename_axis(None),
    "multi-index": frame.set_index(["stream", "time"]),
    "zoned": zoned,
    "types": frame.astype({"stream": "category", "a": "float32", "b": "UInt8"}),
}
for name, each in frames.items():
    each.to_csv(f"pandas-{name}.csv")
    each.to_parquet(f"pandas-{name}.parquet")
    pyarrow.feather.write_feather(each, f"pandas-{name}.feather")
frame.set_axis(pd.Index([7, 3, 9], name="id")).to_parquet("pandas-id.parquet")
pd.read_csv("pandas-plain.csv").to_csv("pandas-twice.csv")
frame.to_csv("pandas.csv.gz")
frame.to_csv("pandas-german.csv", sep=";", decimal=",", encoding="utf-8-sig", na_rep="NA")
frame.to_csv("pandas.tsv", sep="\t", encoding="utf-16")
frame.to_json("pandas-epoch.jsonl", orient="records", lines=True, date_format="epoch")
frame.to_json("pandas-iso.jsonl", orient="records", lines=True, date_format="iso")
pd.DataFrame(lists).to_json("pandas-lists.jsonl", orient="records", lines=True, date_format="iso")
pd.DataFrame(lists).to_parquet("pandas-lists.parquet")

polars = {
    "wide": pl.DataFrame(wide),
    "lists": pl.DataFrame(lists),
    "types": pl.DataFrame(wide).cast({"stream": pl.Categorical, "a": pl.Decimal(10, 2)}),
    "nested": pl.DataFrame(wide).with_columns(more=pl.struct("a", "b"), ok=True),
}
for name, each in polars.items():
    each.write_parquet(f"polars-{name}.parquet")
    each.write_ipc(f"polars-{name}.arrow", compression="zstd")
    each.write_ipc_stream(f"polars-{name}.arrows", compression="lz4")
    each.write_ndjson(f"polars-{name}.jsonl")
polars["wide"].write_csv("polars.csv")
polars["wide"].write_parquet("polars-lz4.parquet", compression="lz4")

decimals = [decimal.Decimal("1210.25"), None, decimal.Decimal("0.5")]
tables = {
    "wide": pa.table(wide),
    "lists": pa.table(lists),
    "decimal": pa.table({**wide, "a": decimals, "never": pa.nulls(3)}),
    "half": pa.table({**wide, "b": pa.array([3.0, 4.0, 5.0]).cast(pa.float16())}),
}
for name, table in tables.items():
    pq.write_table(table, f"pyarrow-{name}.parquet", row_group_size=2)
    pq.write_table(table, f"pyarrow-{name}-v2.parquet", data_page_version="2.0")
    with pa.ipc.new_stream(f"pyarrow-{name}.arrows", table.schema) as writer:
        writer.write_table(table, max_chunksize=1)
    with pa.ipc.new_file(f"pyarrow-{name}.arrow", table.schema) as writer:
        writer.write_table(table, max_chunksize=2)
table = tables["wide"]
for codec in ("none", "gzip", "brotli", "zstd", "lz4"):
    pq.write_table(table, f"pyarrow-{codec}.parquet", compression=codec)
pq.write_table(table, "pyarrow-spark.parquet", flavor="spark")
pq.write_table(table, "pyarrow-indexed.parquet", write_page_index=True, write_page_checksum=True)
pq.write_table(
    table,
    "pyarrow-encodings.parquet",
    use_dictionary=False,
    column_encoding={"b": "DELTA_BINARY_PACKED", "stream": "DELTA_BYTE_ARRAY"},
)
with gzip.open("pyarrow.csv.gz", "wb") as file:
    pyarrow.csv.write_csv(table, file)
pq.write_table(
    table, "pyarrow-split.parquet", use_dictionary=False, use_byte_stream_split=["a", "b"]
)
pq.write_table(tables["lists"], "pyarrow-old-lists.parquet", use_compliant_nested_type=False)
pq.write_table(tables["decimal"], "pyarrow-int-decimal.parquet", store_decimal_as_integer=True)

# These are stored as numbers, and are none.
others = frame.assign(
    lead=pd.to_timedelta([1, 2, 3], "D"), month=pd.period_range("2024-01", periods=3, freq="M")
)
others.to_parquet("pandas-periods.parquet")
pyarrow.feather.write_feather(others, "pandas-periods.feather")
frame.to_json("pandas.json", orient="records", date_format="iso", indent=2)

# Long enough for many pages and batches, with runs of nulls and dictionaries that overflow.
enter("long")
random.seed(1)
rows = range(5000)


def values(gaps):
    return [None if random.random() < gaps or 900 < i < 2100 else random.random() for i in rows]


labels = {
    "stream": [f"stream {random.randrange(1 + i // 3)}" for i in rows],
    "round": [i * i if i % 97 else None for i in rows],
}
experts = {"a": values(0), "b": values(0.5), "c": values(0.99)}
awake = [{name: each[i] for name, each in experts.items() if each[i] is not None} for i in rows]
lists = {
    "experts": [list(row) for row in awake],
    "losses": [list(row.values()) or None for row in awake],
}
pyarrow.csv.write_csv(pa.table({**labels, **experts}), "reference.csv")
for name, columns in {"wide": experts, "lists": lists}.items():
    table = pa.table({**labels, **columns})
    pq.write_table(table, f"{name}.parquet")
    pages = {"data_page_size": 2000, "write_batch_size": 150, "row_group_size": 3333}
    pq.write_table(table, f"{name}-pages.parquet", dictionary_pagesize_limit=3000, **pages)
    pq.write_table(table, f"{name}-v2.parquet", data_page_version="2.0", compression="lz4", **pages)
    for encoding in ("DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"):
        delta = {"round": "DELTA_BINARY_PACKED", "stream": encoding}
        pq.write_table(
            table,
            f"{name}-{encoding}.parquet",
            use_dictionary=False,
            column_encoding=delta,
            **pages,
        )
    pl.from_arrow(table).write_parquet(f"{name}-polars.parquet", data_page_size=2000)
    pl.from_arrow(table).write_ipc(f"{name}-polars.arrow")
    pyarrow.feather.write_feather(table, f"{name}.feather", chunksize=999)
