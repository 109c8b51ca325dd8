"""/v1/import: read a market from a file, and cross-check it."""

from functools import partial
from typing import Any

from app.adapters.markets import checked_market
from app.protocol.parsing import parse_query
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages, one_of_each_code, smile_name
from pricing.market.checks.cross_check import contradictions
from pricing.market.quotes import NormalVols, Weighting
from pricing.notices import Notice
from schemas.common import Message
from schemas.importing import ImportOptions
from schemas.market import Market, Smile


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

    reply = import_file(content, options)
    reply["warnings"] += _contradictions(reply["market"])
    return encode(reply)


def _contradictions(read: dict[str, Any]) -> list[Message]:
    """What a calibration would hold against this market, while the file can still be reread."""
    smiles = [Smile.model_construct(**smile) for smile in read["smiles"]]
    shared = {name: value for name, value in read.items() if name != "valuation_date"}
    given = Market.model_validate(shared | {"smiles": smiles}, strict=False)
    market = checked_market(given, Weighting.EQUAL, NormalVols.IF_FORWARD_NEEDS)
    ids = [smile.id for smile in smiles]
    named = []
    for number, notice in contradictions(market):
        if "`strike_unit`" in notice.message:
            cure = "To reread the file instead, give the parameter `strike_scale`."
            notice = Notice(notice.code, f"{notice.message} {cure}")
        named.append((smile_name(ids, number), notice))
    return messages(one_of_each_code(named))
