"""Reading a table or a query of a database through JDBC, with the values that the database holds.

Left alone, Spark misreads three things in silence. It quotes names with " unless it has a dialect for the URL, and some
databases take those for text. MySQL's drivers turn small integers into booleans. And a timestamp without a zone passes
through the time zone of the JVM.
"""

from __future__ import annotations

from dataclasses import replace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.names import reserved
from spark_histtest._columns.spans import ZONE_SLACK, Times
from spark_histtest._engines.spark.columns import find_field, is_text, top_level_column
from spark_histtest._engines.spark.internals import jvm_zone
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.request import Request

_FETCH_ROWS = "1000"  # without a `fetchsize`, a driver may hold all the rows in memory
_MYSQL = ("mysql", "mariadb")
_MYSQL_DEFAULTS = {
    "tinyInt1isBit": "false",
    "yearIsDateType": "false",
    "useCursorFetch": "true",  # without it, MySQL's own driver ignores `fetchsize`
    "useServerPrepStmts": "true",  # as text, a FLOAT would have only six digits
    "sessionVariables": "time_zone='+00:00'",  # a TIMESTAMP is shown in the session's zone
}
_SPEAK_HIVE = ("hive2", "impala", "kyuubi", "spark")  # their SQL is known to take "name" for text
_WITH_A_DIALECT = ("db2", "derby", "h2", "mysql", "oracle", "postgresql", "sqlserver", "teradata")
_TIME_OF_DAY = "logical_time_type"  # Spark's mark on a column that it would read as times of 1 January 1970


def read_jdbc(spark: SparkSession, request: Request) -> DataFrame:
    """The rows of the request's table or query. If it has `times`, the database leaves out the rows far from them."""
    database = _Database(spark, request)
    frame = database.load()
    # The database is asked for the text of each value that would depend on the JVM's zone.
    is_utc = jvm_zone(spark) == "UTC"
    clocks = [field for field in frame.schema if database.is_clock(field) and not is_utc]
    by_text = [field for field in frame.schema if field in clocks or _TIME_OF_DAY in field.metadata]
    conditions = _near_the_spans(database, frame, request.times, by_text) if request.times else []
    if not (by_text or conditions):
        return frame
    copies = {field.name: reserved(f"text_{number}") for number, field in enumerate(by_text)}
    selected = ["t.*", *(f"{database.text_of(name)} AS {database.quoted(copy)}" for name, copy in copies.items())]
    where = f" WHERE {' OR '.join(conditions)}" if conditions else ""
    types = filter(None, [request.option("customSchema"), *(f"{copy} STRING" for copy in copies.values())])
    frame = database.load(f"SELECT {', '.join(selected)} FROM ({database.query}) t{where}", ", ".join(types))
    parsed = {field.name: _parsed(copies[field.name], field) for field in by_text}
    return frame.withColumns(parsed).drop(*copies.values())


def _parsed(text: str, field: T.StructField) -> Column:
    """A field's value from the column `text`: in UTC unless that names a zone. A time of day stays text."""
    if _TIME_OF_DAY in field.metadata:
        return F.col(text)
    readings = (F.expr(f"try_cast({text} || '{zone}' AS {field.dataType.simpleString()})") for zone in ("Z", ""))
    return F.coalesce(*readings, top_level_column(field.name))  # PostgreSQL's "infinity" does not parse


class _Database:
    """The request's database and table. One that Spark would misread is refused."""

    def __init__(self, spark: SparkSession, request: Request) -> None:
        url, table, query = request.source or request.option("url") or "", *map(request.option, ("dbtable", "query"))
        if bool(table) == bool(query):
            raise ArgumentError("a JDBC source needs one table; give either --option dbtable=NAME or query=SQL")
        name = url.lower().removeprefix("jdbc:").partition(":")[0]
        self._is_mysql = name in _MYSQL
        # Spark 3 cannot tell timestamps with a zone from those without.
        defaults = {"fetchsize": _FETCH_ROWS, "preferTimestampNTZ": str(not spark.version.startswith("3."))}
        defaults |= _MYSQL_DEFAULTS if self._is_mysql else {}
        if self._is_mysql and name == "mariadb":  # its driver answers to MySQL's name too, which has a dialect
            url = f"jdbc:mysql{url[len('jdbc:mariadb') :]}{'&' if '?' in url else '?'}permitMysqlScheme=true"
            defaults["driver"] = "org.mariadb.jdbc.Driver"
        self._spark = spark
        self._request = replace(request, options=defaults).with_options(request.options).with_options({"url": url})
        self.query = query or f"SELECT * FROM {table}"
        probe = f'SELECT "one" FROM (SELECT 1 AS "one" FROM ({self.query}) t) t'  # in standard SQL, a number
        has_dialect = self._is_mysql or name in _WITH_A_DIALECT
        if name in _SPEAK_HIVE or (not has_dialect and is_text(self.load(probe).schema[0])):
            raise DataError(
                f"Spark has no dialect for jdbc:{name}, and would read each column's name in place of its values;"
                " read the table with --table or from its files, or use the database's own Spark connector"
            )

    def load(self, query: str | None = None, types: str = "") -> DataFrame:
        """The user's table, or a query in its place. `types` gives some of the query's columns another type."""
        request = self._request
        if query is not None:
            request = request.with_options({"dbtable": f"({query}) t", "query": "", "customSchema": types})
        options = {key: value for key, value in request.options.items() if (key, value) != ("query", "")}
        return self._spark.read.format("jdbc").options(**options).load()

    def quoted(self, name: str) -> str:
        quote = "`" if self._is_mysql else '"'
        return quote + name.replace(quote, 2 * quote) + quote

    def text_of(self, name: str) -> str:
        """SQL that gives a column's text, once it is read as a string. MariaDB's driver would make its own text."""
        return f"CAST({self.quoted(name)} AS CHAR)" if self._is_mysql else self.quoted(name)

    def is_clock(self, field: T.StructField) -> bool:
        """Whether the database may send this column as a date and a time without a zone."""
        if isinstance(field.dataType, T.TimestampType):
            return self._is_mysql or not self._request.is_on("preferTimestampNTZ")
        return isinstance(field.dataType, T.TimestampNTZType)


def _near_the_spans(database: _Database, frame: DataFrame, times: Times, by_text: list[T.StructField]) -> list[str]:
    """SQL conditions of which one holds for each row in the spans. None are needed if Spark can push down its own.

    Of spelled dates, they rule out only those that sort as they are written: 2026-03-01 and 20260301.
    """
    _, field = find_field(frame, times.columns[0])
    column = database.quoted(field.name)
    conditions = [f"{column} IS NULL"]
    if is_text(field):
        literal = "'{:%Y-%m-%d}'"
        conditions.append(f"{column} NOT LIKE '____-__-__%'")
    elif isinstance(field.dataType, T.NumericType):
        literal = "{:%Y%m%d}"
        conditions.append(f"{column} NOT BETWEEN 19000101 AND 29991231")
    elif field in by_text:
        literal = "{{ts '{:%Y-%m-%d} 00:00:00'}}"  # JDBC's own syntax, which each driver translates
    else:
        return []
    for start, stop in times.spans:
        ends = {">=": start and start - ZONE_SLACK, "<=": stop and stop + ZONE_SLACK}
        conditions.append(" AND ".join(f"{column} {sign} {literal.format(end)}" for sign, end in ends.items() if end))
    return conditions
