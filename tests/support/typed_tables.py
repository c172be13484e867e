"""Random tables with times, groups and other columns of every type that Arrow has."""

import datetime
import decimal
import uuid

import numpy as np
import pyarrow as pa

WORDS = ["a", "NA", "", "007", "=1+1", "'=x", " padded ", 'say "a,b"', "two\nlines", "µm", "null", "1.5"]
UNITS = ("s", "ms", "us", "ns")
TIME_TYPES = [
    *(pa.timestamp(unit, zone) for unit in UNITS for zone in (None, "Europe/London", "+05:30")),
    *map(pa.duration, UNITS),
    *(pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns"), pa.date32(), pa.date64()),
]
NUMBER_TYPES = [
    *(getattr(pa, f"{sign}int{bits}")() for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(pa.float16(), pa.float32(), pa.float64(), pa.decimal128(12, 3), pa.decimal256(50, 10)),
]
PLAIN_TYPES = [
    *TIME_TYPES,
    *NUMBER_TYPES,
    *(pa.null(), pa.bool_(), pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.binary(3)),
]
OTHER_TYPES = [
    *PLAIN_TYPES,
    pa.dictionary(pa.int32(), pa.string()),
    pa.list_(pa.float64()),
    pa.large_list(pa.list_(pa.string())),
    pa.list_(pa.float32(), 1500),
    pa.struct([("when", pa.timestamp("ns", "UTC")), ("bytes", pa.binary()), ("ok", pa.list_(pa.bool_()))]),
    pa.map_(pa.string(), pa.int64()),
    *([pa.uuid(), pa.json_(), pa.decimal32(5, 2)] if hasattr(pa, "decimal32") else []),
]


def random_value(random, kind, null_share=0.2):
    if pa.types.is_null(kind) or random.random() < null_share:
        return None
    if pa.types.is_dictionary(kind):
        return random_value(random, kind.value_type, 0)
    if isinstance(kind, pa.BaseExtensionType):
        return uuid.UUID(bytes=random.bytes(16)).bytes if kind == pa.uuid() else '{"a": [1, "b"]}'
    if pa.types.is_boolean(kind):
        return bool(random.integers(2))
    if pa.types.is_integer(kind):
        limits = np.iinfo(kind.to_pandas_dtype())
        return int(random.integers(limits.min, limits.max, dtype=limits.dtype, endpoint=True))
    if pa.types.is_floating(kind):
        choices = [random.normal() * 10.0 ** random.integers(-3, 4), 2.0, np.inf, np.nan, 1e4]
        return kind.to_pandas_dtype()(choices[random.integers(5)])
    if pa.types.is_decimal(kind):
        return decimal.Decimal(int(random.integers(-99_999, 99_999))).scaleb(-kind.scale)
    if pa.types.is_temporal(kind):
        return int(random_ticks(random, kind, 1)[0])
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return WORDS[random.integers(len(WORDS))]
    if pa.types.is_struct(kind):
        return {field.name: random_value(random, field.type) for field in kind}
    if pa.types.is_map(kind):
        return [(key, random_value(random, kind.item_type)) for key in WORDS[: random.integers(3)]]
    if pa.types.is_fixed_size_list(kind):
        return random.normal(size=kind.list_size).tolist()
    if pa.types.is_nested(kind):
        return [random_value(random, kind.value_type) for _ in range(random.integers(4))]
    return random.bytes(3 if pa.types.is_fixed_size_binary(kind) else random.integers(4))


def random_column(random, kind, rows, null_share=0.2):
    # Older releases of Arrow cannot read a null list of a fixed size from Parquet.
    share = 0 if pa.types.is_fixed_size_list(kind) else null_share
    values = [random_value(random, kind, share) for _ in range(rows)]
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, pa.array(values, kind.storage_type))
    return pa.array(values, kind)


def random_ticks(random, kind, count):
    """Evenly rising, by anything from one tick up."""
    if pa.types.is_date(kind):
        days = random.integers(-20_000, 40_000) + random.integers(1, 40) * np.arange(count)
        return days * (86_400_000 if kind == pa.date64() else 1)
    second = 1000 ** UNITS.index(kind.unit)
    summer_time = int(datetime.datetime(2031, 3, 30, 1, tzinfo=datetime.UTC).timestamp())
    start = 0 if pa.types.is_time(kind) else -5 if pa.types.is_duration(kind) else summer_time
    start = start * random.choice([1, 1, -1]) * second + random.integers(second)
    step = max(int(1000 * second * 10.0 ** -random.uniform(0, 13)), 1)
    return start + step * np.arange(count)


def random_times(random, kind, count):
    if pa.types.is_temporal(kind):
        return pa.array(random_ticks(random, kind, count).tolist(), kind)
    steps = 3 + np.arange(count) * (1 if pa.types.is_integer(kind) else 0.25)
    return pa.array(steps).cast(pa.float32()).cast(kind)
