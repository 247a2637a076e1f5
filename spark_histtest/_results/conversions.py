"""Conversions between the stored form of a result, in which values are text, and the objects that compute with them."""

from __future__ import annotations

from typing import Any

from spark_histtest._columns.domain import Domain
from spark_histtest._errors import DataError
from spark_histtest._results.codec import check_version, decode, encode
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import DomainText, PieceText, Record


def read_record(stored: Any) -> Record:
    """The `Record` of a result's parsed JSON, or a `DataError` if that is damaged or from a newer format."""
    check_version(stored)
    try:
        return decode(Record, stored)
    except (TypeError, ValueError) as error:
        raise DataError(f"this is not a whole result ({error}); use the JSON that --output wrote") from None


def histogram_of(record: Record, pieces: tuple[PieceText, ...] | None) -> Histogram | None:
    """One of the result's histograms as the public class. None without pieces, as for a group that has no values."""
    if record.domain is None or not pieces:
        return None
    parts = {"schema_version": record.schema_version, "domain": record.domain, "histogram": pieces}
    return Histogram.from_dict(encode(parts))


def data_pieces(record: Record) -> tuple[PieceText, ...]:
    """The data's own shares, for a chart: the equi-depth histogram, or else the coarse counts, or else nothing."""
    if record.equi_depth:
        return record.equi_depth
    total = sum(cell.count for cell in record.profile)
    return tuple(PieceText(cell.low, cell.high, cell.count / total) for cell in record.profile) if total else ()


def domain_of(text: DomainText) -> Domain:
    """The `Domain` that a result's stored domain describes."""
    return Domain.from_dict(encode(text))


def text_of(domain: Domain) -> DomainText:
    """A domain in the form that a result stores."""
    return decode(DomainText, domain.to_dict())


def pieces_of(histogram: Histogram) -> tuple[PieceText, ...]:
    """A histogram's pieces in the form that a result stores."""
    return tuple(decode(PieceText, piece) for piece in histogram.to_dict()["histogram"])
