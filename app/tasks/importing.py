"""/v1/import: read a market from a file, and cross-check it."""

from functools import partial

from app.protocol.parsing import parse_query
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages, one_of_each_code, smile_name
from pricing.notices import Notice
from schemas.importing import ImportOptions


def with_query(query: bytes, content: bytes) -> bytes:
    """Join a query and a file into the one body that a task takes. A query has no line break."""
    return query + b"\n" + content


def read_upload(body: bytes) -> tuple[ImportOptions, bytes]:
    """Split such a body into its parameters and its file."""
    query, _, content = body.partition(b"\n")
    return parse_query(ImportOptions, query), content


def plan_import(upload: tuple[ImportOptions, bytes]) -> Plan:
    """Plan the reading of a file."""
    # Always on the pool: even a tiny workbook can be a long read.
    return Plan(0.02 + 5e-7 * len(upload[1]), [partial(_import, *upload)])


def _import(options: ImportOptions, content: bytes) -> bytes:
    from app.importing.reader import import_file  # not worth every process's start-up

    reply, doubts = import_file(content, options)
    ids = [smile["id"] for smile in reply["market"]["smiles"]] if doubts else []
    named = []
    for number, notice in doubts:
        if "`strike_unit`" in notice.message:
            cure = "To reread the file instead, give the parameter `strike_scale`."
            notice = Notice(notice.code, f"{notice.message} {cure}")
        named.append((smile_name(ids, number), notice))
    reply["warnings"] += messages(one_of_each_code(named))
    return encode(reply)
