"""A hash of each period's files, by which `monitor` sees from a listing alone that a partition has been rewritten."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spark_histtest._cli.engines import Engine
from spark_histtest._columns.spans import Times
from spark_histtest._errors import HisttestError
from spark_histtest._io.formats.detection import lake_of, named_format
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.partitions import Listing, data_files, listing_of
from spark_histtest._io.request import Request
from spark_histtest._io.results_table import fingerprint


def file_hashes(engine: Engine, request: Request, times: Times) -> Sequence[str] | None:
    """For each span, a hash of its files' names and sizes. None unless the table is files, partitioned by the time.

    It is None with --where too, which may take other rows of the same files from one run to the next.
    """
    listing = None if request.where else _listing(engine, replace(request, times=times))
    places = listing.spans_of_files(times) if listing else None
    if listing is None or places is None:
        return None
    files_by_span: list[list[tuple[str | int, ...]]] = [[] for _ in times.spans]
    for file, spans in zip(listing.files, places, strict=True):
        for span in spans or ():
            deleted_rows = () if file.deleted is None else (len(file.deleted),)
            files_by_span[span].append((file.path.removeprefix(file.base), file.size, *deleted_rows))
    return [fingerprint(sorted(files)) for files in files_by_span]


def _listing(engine: Engine, request: Request) -> Listing | None:
    """The files of a folder or of a Delta table. None for any other source, whose rows must be counted."""
    try:
        files = engine.files(request)
        if files is None:
            return None
        lake = lake_of(files, named_format(request))
        if lake:
            return open_delta(files, request).listing if lake == "delta" else None
        return listing_of(files, data_files(files, request), request)
    except HisttestError:  # either reading the table raises the same error, or a connector can read it
        return None
