import gzip
import json
import shutil
import subprocess

import psutil
import pytest
from pydantic import TypeAdapter

from schemas.calibration import BatchLine
from tests.requests import SWAPTION, cube, long_solve, ndjson, problem_of
from tests.servers import running_server
from tests.support import call

pytestmark = pytest.mark.alone

FORMULA = cube(1, method="hagan_normal")


def lines_of(reply):
    assert reply.headers["content-type"] == "application/x-ndjson"
    return sorted(map(json.loads, reply.text.splitlines()), key=lambda line: line["index"])


def test_each_line_gets_what_it_would_get_alone(server):
    good = [SWAPTION, cube(30), FORMULA]
    body = (
        ndjson(good).replace(b"\n", b"\r\n\n")
        + b"{oops\n"
        + ndjson([long_solve(1)])
        + json.dumps(FORMULA).encode()
    )
    reply = server.http.post("/v1/batch", content=b"\xef\xbb\xbf" + body)
    lines = lines_of(reply)
    assert [line.pop("index") for line in lines] == list(range(6))
    assert lines[:3] + lines[5:] == [call("calibrate", **request) for request in [*good, FORMULA]]
    assert [line["problem"]["code"] for line in lines[3:5]] == ["invalid_json", "unknown_field"]
    for line in reply.text.splitlines():
        TypeAdapter(BatchLine).validate_json(line, strict=True)
    assert lines_of(server.http.post("/v1/batch", content=b"")) == []


def test_a_batch_may_be_in_utf16(server):
    text = "\r\n".join([json.dumps(FORMULA)] * 3)
    wide, plain = (
        server.http.post("/v1/batch", content=text.encode(e)) for e in ("utf-16", "utf-8")
    )
    assert lines_of(wide) == lines_of(plain)
    assert wide.text.count('"status":"ok"') == 3


def test_a_line_is_answered_before_the_next_is_sent(server):
    line = ndjson([FORMULA])
    with server.send("/v1/batch", b"", "transfer-encoding: chunked") as connection:
        for index in range(3):
            connection.sendall(b"%x\r\n%s\r\n" % (len(line), line))
            received = b""
            while b'{"index":%d,"results"' % index not in received:
                received += connection.recv(65536)


def test_a_client_that_sends_everything_first_is_not_blocked_and_costs_no_memory(server):
    """100 MB go up and 20 MB come down, far more than the sockets between can hold."""
    line = json.dumps(FORMULA | {"include": ["density"]}).encode() + b" " * 50_000 + b"\n"
    process, seen, sizes = psutil.Process(server.process.pid), set(), []
    before = process.memory_info().rss
    with server.http.stream(
        "POST",
        "/v1/batch",
        content=(line for _ in range(2000)),
        headers={"accept-encoding": "identity"},
    ) as reply:
        for text in reply.iter_lines():
            seen.add(json.loads(text)["index"])
            sizes.append(process.memory_info().rss)
    assert seen == set(range(2000))
    assert max(sizes) - before < 15e6


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_with_curl(server, tmp_path):
    (tmp_path / "lines").write_bytes(ndjson([FORMULA]).replace(b"\n", b" " * 9000 + b"\n") * 500)
    url = f"http://127.0.0.1:{server.port}/v1/batch"
    command = [
        "curl",
        "-sS",
        "--noproxy",
        "*",
        "--compressed",
        "--data-binary",
        f"@{tmp_path}/lines",
        url,
    ]
    output = subprocess.run(command, capture_output=True, check=True, timeout=100).stdout
    assert output.count(b'"status":"ok"') == 500


def test_limits_cost_only_the_lines_past_them():
    env = {"SMILECAL_MAX_BODY_BYTES": "100000", "SMILECAL_MAX_BATCH_BYTES": "1000000"}
    with running_server("--workers", "1", env=env) as server:
        line = ndjson([FORMULA])
        body = line + b"x" * 300_000 + b"\n" + line + b" " * 900_000 + line
        problem_of(server.http.post("/v1/batch", content=body), 413)
        for content, headers in (
            (iter([body]), {}),
            (gzip.compress(body), {"content-encoding": "gzip"}),
        ):
            lines = lines_of(server.http.post("/v1/batch", content=content, headers=headers))
            assert ["results" in line for line in lines] == [True, False, True, False]
            assert "in a line" in lines[1]["problem"]["detail"]
            assert "in a batch" in lines[3]["problem"]["detail"]
