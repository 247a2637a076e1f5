"""Random lake tables, written by three writers, with the rows that an independent read finds in them."""

import base64
import collections
import itertools
import json
import string
import struct
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake

CITIES = ["Zürich", "東京", "a b", "50%", "x=y/z", "O'Brien", "ZÃ¼rich", "%41", "a:b#c?", "😀+", None]
FAMILIES = {  # types that files of one table may mix
    "signed": [pa.int8(), pa.int16(), pa.int32(), pa.int64()],
    "unsigned": [pa.uint8(), pa.uint16(), pa.uint32(), pa.int32()],
    "wide": [pa.uint64(), pa.uint32()],
    "dates": [pa.date32()],
    "zoned": [pa.timestamp(unit, "UTC") for unit in ("ms", "us", "ns")],
    "local": [pa.timestamp(unit) for unit in ("s", "us", "ns")],
}
PORTABLE = {"signed": pa.int32(), "dates": pa.date32(), "zoned": pa.timestamp("us", "UTC")}  # for every writer
PARQUET_HAS_FLOAT16 = int(pa.__version__.split(".")[0]) >= 15
HALF = np.float16 if PARQUET_HAS_FLOAT16 else np.float32
WITH_DELETION_VECTORS = {"delta.enableDeletionVectors": "true"}
Row = collections.namedtuple("Row", "value city flag")


def _values(rng, kind, rows):
    nulls = rng.random(rows) < rng.choice([0, 0.02, 0.5])
    if pa.types.is_integer(kind):
        limits = np.iinfo(kind.to_pandas_dtype())
        values = rng.integers(max(limits.min, -(2**62)), limits.max, rows, dtype=limits.dtype, endpoint=True)
        return pa.array(np.sort(values) if rng.random() < 0.3 else values, mask=nulls)
    if kind == pa.date32():
        return pa.array(rng.integers(-20_000, 30_000, rows).astype("datetime64[D]"), mask=nulls)
    return pa.array((1_700_000_000 + rng.integers(0, 10**5, rows)).astype("datetime64[s]"), mask=nulls).cast(kind)


def _part(rng, kind, nested, may_lack):
    rows = int(rng.integers(200, 600))
    decoy, values = pa.array(np.ones(rows, np.int64)), _values(rng, kind, rows)
    columns = {
        "meta": pa.StructArray.from_arrays([decoy, values if nested else decoy], ["id", "v"]),
        "v": decoy if nested else values,
        "flag": rng.integers(0, 3, rows),
        "city": pa.array(rng.choice(np.array(CITIES), 3)[rng.integers(0, 3, rows)], pa.string()),
    }
    if may_lack and rng.random() < 0.3:
        del columns["meta" if nested else "v"]
    return pa.table(columns)


def write_table(spark, folder, writer, seed):
    """The tested column's name, and the table's rows."""
    rng = np.random.default_rng(seed)
    nested, partitioned = seed % 3 == 1, seed % 4 != 3
    families = FAMILIES if writer == "pyarrow" else {name: [kind] for name, kind in PORTABLE.items()}
    kinds, parts = list(families.values())[seed % len(families)], []
    for number in range(3):
        part = _part(rng, kinds[rng.integers(len(kinds))], nested, may_lack=number != 1)
        part = part.select(rng.permutation(part.column_names).tolist())
        keys = ["city"] if partitioned else []
        if writer == "delta-rs":
            write_deltalake(folder, part, partition_by=keys, mode="append", schema_mode="merge")
        elif writer == "spark":
            pq.write_table(part, folder.parent / "part.parquet")
            spark.read.parquet(str(folder.parent / "part.parquet")).write.parquet(str(folder), "append", keys)
        else:
            if rng.random() < 0.5:
                part = part.append_column("half", pa.array(np.ones(len(part), HALF)))
            options = {"write_statistics": bool(rng.integers(2)), "row_group_size": int(rng.choice([50, 10**6]))}
            pq.write_to_dataset(part, folder, keys if number or seed % 2 else [], **options)  # or beside the folders
        parts.append(part)
    if writer == "delta-rs":
        assert DeltaTable(folder).version() == 2
    return "meta.v" if nested else "v", list(itertools.chain(*(_rows(part, nested) for part in parts)))


def _rows(part, nested):
    values = [None] * len(part)
    if ("meta" if nested else "v") in part.column_names:
        column = pc.struct_field(part["meta"], "v") if nested else part["v"]
        values = [None if each is None else _text(each) for each in _plain(column).to_pylist()]
    return map(Row, values, part["city"].to_pylist(), part["flag"].to_pylist())


def _plain(column):
    return column.cast(pa.timestamp("s", column.type.tz)) if pa.types.is_timestamp(column.type) else column


def _text(value):
    """Integers stay; dates and times become the text of a result, which sorts as they do."""
    return value if isinstance(value, int) else value.isoformat().replace("+00:00", "Z")


def expected(rows, grouped):
    """By group: the total, the nulls, and the ends of the domain that all groups share."""
    present = [row.value for row in rows if row.value is not None]
    found = {}
    for city in {row.city for row in rows} if grouped else [None]:
        own = [row for row in rows if not grouped or row.city == city]
        nulls = sum(row.value is None for row in own)
        found[city] = len(own), nulls, (str(min(present)), str(max(present))) if nulls < len(own) else None
    return found


def reported(results):
    return {
        each["group"] and each["group"]["city"]: (
            each["rows"]["total"],
            each["rows"]["null"],
            each["domain"] and (each["domain"]["low"], each["domain"]["high"]),
        )
        for each in results
    }


def delete_rows(folder, choose):
    """Commits a deletion vector for each file of a Delta table, of the places that `choose` gives for its action."""
    logs = sorted((folder / "_delta_log").glob("*.json"))
    actions = [json.loads(line) for log in logs for line in log.read_text("utf-8").splitlines()]
    commit = []
    for added in (action["add"] for action in actions if "add" in action):
        if places := sorted(choose(added)):
            commit.append({"remove": {"path": added["path"], "dataChange": True}})
            commit.append({"add": added | {"deletionVector": _inline_vector(places)}})
    (folder / "_delta_log" / f"{len(logs):020}.json").write_text("\n".join(map(json.dumps, commit)))


def _inline_vector(places):
    """By Delta's protocol: one roaring bitmap of a single array, in the encoding Z85."""
    header = struct.pack("<IQI", 1681511377, 1, 0) + struct.pack("<IIHHI", 12346, 1, 0, len(places) - 1, 16)
    content = header + struct.pack(f"<{len(places)}H", *places)
    letters = string.digits + string.ascii_uppercase + string.ascii_lowercase
    z85 = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
    text = (
        base64.b85encode(content, pad=True).decode().translate(str.maketrans(letters + "!#$%&()*+-;<=>?@^_`{|}~", z85))
    )
    return {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(content), "cardinality": len(places)}


def through_hadoop(path):
    """The words for a source that takes the way of HDFS and S3A, with no server: viewfs, mounted on its folder."""
    mount = f"m{zlib.crc32(bytes(path))}"  # Hadoop keeps a file system for each name
    return [f"viewfs://{mount}/d/{path.name}", "--conf", f"fs.viewfs.mounttable.{mount}.link./d={path.parent.as_uri()}"]
