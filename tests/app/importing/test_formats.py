"""Encodings, archives and formats, and the ways in from the command and the library."""

import codecs
import gzip
import io
import json
import zipfile

import openpyxl
import pytest

import smilecal
from app.cli.batch import _lines
from app.cli.calibrate import _json_of
from app.importing.files import unpacking
from app.protocol.problems import Problem
from app.protocol.transcoding import Utf8Stream
from tests.app.importing import shapes
from tests.app.importing.test_hostile_files import far_corner
from tests.app.importing.test_layouts import CHAIN, DATED, PLAIN, rewritten
from tests.support import codes, import_file

TITLES = [
    ("Опционы на индекс", "cp1251"),
    ("ГАЗПРОМ", "cp1251"),
    ("臺指選擇權", "cp950"),
    ("每日行情", "cp950"),
    ("沪深期权行情", "gb18030"),
    ("日経オプション", "cp932"),
    ("코스피 옵션", "cp949"),
    ("Société Générale à échéance", "cp1252"),
    ("Größe", "cp1252"),
]


@pytest.mark.parametrize(("title", "encoding"), TITLES, ids=range(len(TITLES)))
def test_one_short_line_shows_the_code_page(title, encoding):
    assert (
        import_file(f"{title}\n{PLAIN}".encode(encoding), **DATED)["reading"]["encoding"]
        == encoding
    )


def test_an_encoding_can_be_given():
    content = PLAIN.replace("Strike", "Страйк").encode("koi8-r")
    assert import_file(content, encoding="koi8-r", **DATED)["reading"]["columns"]["strike"] == [
        "Страйк"
    ]
    with pytest.raises(Problem, match="encoding"):
        import_file(content, encoding="zlib")


def understated(archive):
    """The zip, claiming that its file unpacks to 100 bytes."""
    entry = archive.rindex(b"PK\x01\x02")
    return archive[: entry + 24] + (100).to_bytes(4, "little") + archive[entry + 28 :]


def in_bzip2(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", content)
    return out.getvalue()


@pytest.mark.parametrize(
    ("pack", "words"),
    [
        (gzip.compress, "once it is unpacked"),
        (lambda big: shapes.zipped(a_csv=big), "once it is unpacked"),
        (lambda big: shapes.zipped(a_csv=big[::2], b_csv=big[::2]), "once it is unpacked"),
        (lambda big: understated(shapes.zipped(a_csv=big)), "damaged"),
        (lambda big: shapes.zipped(a_gz=gzip.compress(big)), "holds another"),
        (lambda big: gzip.compress(big)[:-20][:200], "damaged"),
        (lambda big: in_bzip2(big[:100]), "usual way"),
    ],
)
def test_an_archive_cannot_expand_without_bound(pack, words, monkeypatch):
    monkeypatch.setattr(unpacking, "MOST_BYTES", 2**20)
    with pytest.raises(Problem, match=words):
        import_file(pack(b"1,2\n" * (2**18 + 1)))


def test_only_the_file_that_is_asked_for_is_opened():
    archive = shapes.zipped(good_csv=PLAIN, huge_xlsx=far_corner(), bad_zip=b"PK\x03\x04")
    assert import_file(archive, sheet="good", **DATED)["market"]["smiles"] == CHAIN


def test_a_sheet_that_ends_the_reader_costs_only_itself():
    book, out = openpyxl.load_workbook(io.BytesIO(far_corner())), io.BytesIO()
    chain = book.create_sheet("Chain")
    for row in rewritten():
        chain.append(row)
    book.save(out)
    reply = import_file(out.getvalue(), **DATED)
    assert (reply["market"]["smiles"], codes(reply)) == (CHAIN, [])
    assert "too large, and were not read: Sheet" in " ".join(reply["reading"]["notes"])


def test_parquet_without_its_reader_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "polars.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(Problem, match=r"smilecal\[parquet\]"):
        import_file(shapes.FILES["parquet"][0])


def test_json_records_reach_the_importer_from_the_command_and_the_library():
    records = shapes.FILES["json with a side in each record"][0].encode()
    assert _json_of(records) is _json_of(b'{"strike": 1}\n{"strike": 2}') is None
    assert _json_of(json.dumps({"smiles": []}).encode("utf-16")) == {"smiles": []}
    fit = smilecal.calibrate(records, "sabr", method="hagan_lognormal")
    assert len(fit.params) == 2


LINES = ['{"id": "\u0a0a\U0001f600"}', '{"id": 2}']


@pytest.mark.parametrize("mark", [codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b""])
def test_a_batch_is_the_same_in_utf16_however_it_is_cut(mark):
    text = "\r\n\r\n".join(LINES)
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be", b"": "utf-8"}
    body, stream = mark + text.encode(encoding[mark]), Utf8Stream()
    assert b"".join(stream.feed(bytes([byte])) for byte in body) == text.encode()
    assert [line.strip().decode() for line in _lines(io.BytesIO(body))] == LINES
