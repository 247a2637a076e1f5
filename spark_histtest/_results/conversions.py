"""Between a result's text and the objects that it stands for."""

from __future__ import annotations

from typing import Any

from spark_histtest._columns.domain import Domain
from spark_histtest._errors import DataError
from spark_histtest._results.codec import decode, encode
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import DomainText, Piece, Record
from spark_histtest._results.versions import check_version


def read_record(stored: Any) -> Record:
    check_version(stored)
    try:
        return decode(Record, stored)
    except (TypeError, ValueError) as error:
        raise DataError(f"this is not a whole result ({error}); use the JSON that --output wrote") from None


def histogram_of(record: Record) -> Histogram | None:
    if record.domain is None:
        return None
    parts = {"schema_version": record.schema_version, "domain": record.domain, "histogram": record.histogram}
    return Histogram.from_dict(encode(parts))


def domain_of(text: DomainText) -> Domain:
    return Domain.from_dict(encode(text))


def text_of(domain: Domain) -> DomainText:
    return decode(DomainText, domain.to_dict())


def pieces_of(histogram: Histogram) -> tuple[Piece, ...]:
    return tuple(decode(Piece, piece) for piece in histogram.to_dict()["histogram"])
