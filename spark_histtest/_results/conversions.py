"""Conversions between the stored form of a result, in which values are text, and the objects that compute with them.

`read_record` takes the parsed JSON of a result and returns its `Record`. The other functions convert a domain or a
histogram, in either direction.
"""

from __future__ import annotations

from typing import Any

from spark_histtest._columns.domain import Domain
from spark_histtest._errors import DataError
from spark_histtest._results.codec import decode, encode
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import DomainText, Piece, Record
from spark_histtest._results.versions import check_version


def read_record(stored: Any) -> Record:
    """The `Record` of a result's parsed JSON, or a `DataError` if that is damaged or from a newer format."""
    check_version(stored)
    try:
        return decode(Record, stored)
    except (TypeError, ValueError) as error:
        raise DataError(f"this is not a whole result ({error}); use the JSON that --output wrote") from None


def histogram_of(record: Record) -> Histogram | None:
    """The result's histogram as the public class. None if the result has no domain, as for a group without values."""
    if record.domain is None:
        return None
    parts = {"schema_version": record.schema_version, "domain": record.domain, "histogram": record.histogram}
    return Histogram.from_dict(encode(parts))


def domain_of(text: DomainText) -> Domain:
    """The `Domain` that a result's stored domain describes."""
    return Domain.from_dict(encode(text))


def text_of(domain: Domain) -> DomainText:
    """A domain in the form that a result stores."""
    return decode(DomainText, domain.to_dict())


def pieces_of(histogram: Histogram) -> tuple[Piece, ...]:
    """A histogram's pieces in the form that a result stores."""
    return tuple(decode(Piece, piece) for piece in histogram.to_dict()["histogram"])
