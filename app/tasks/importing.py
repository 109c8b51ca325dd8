"""/v1/import."""

from functools import partial

from app.parsing import parse_query
from app.tasks.plan import Plan, encode
from schemas.importing import ImportOptions


def with_query(query: bytes, content: bytes) -> bytes:
    """A task takes one string of bytes, and a query cannot hold a line break."""
    return query + b"\n" + content


def read_upload(body: bytes) -> tuple[ImportOptions, bytes]:
    query, _, content = body.partition(b"\n")
    return parse_query(ImportOptions, query), content


def plan_import(upload: tuple[ImportOptions, bytes]) -> Plan:
    # Always on the pool: even a tiny workbook can be a long read.
    return Plan(0.02 + 5e-7 * len(upload[1]), [partial(_import, *upload)])


def _import(options: ImportOptions, content: bytes) -> bytes:
    from app.importing.reader import import_file  # not worth every process's start-up

    return encode(import_file(content, options))
