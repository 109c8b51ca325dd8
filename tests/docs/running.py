"""Running a page's code blocks as a reader would, in a folder that has a copy of examples/."""

import io
import os
import shlex
import shutil
import subprocess
from contextlib import redirect_stdout

import pytest
from typer.testing import CliRunner

from app.cli.main import cli

ADDRESS = "127.0.0.1:8000"


def run_python(block, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(block.text, block.place, "exec"), names)
    return printed.getvalue()


def run_shell(block, port):
    """Our own command runs in this process, which spares it a start. Only curl may run besides."""
    printed = ""
    for line in block.text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line.replace(ADDRESS, f"127.0.0.1:{port}"), comments=True)
        if program == "smilecal":
            result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed += result.output
        else:
            assert program == "curl", f"{block.place}: label a block `setup` if it cannot run here"
            printed += _output_of("curl", "--fail", *arguments)
    return printed


def run_javascript(text, port):
    return _output_of(
        "node", "--input-type=module", given=text.replace(ADDRESS, f"127.0.0.1:{port}")
    )


def _output_of(program, *arguments, given=""):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run(
        [program, *arguments],
        input=given,
        env=os.environ | {"no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def outputs_of(steps, port):
    """Run a page's steps in order. Yields the block that shows each one's output, and the output."""
    names, script, seen = {}, "", 0
    for block, shown in steps:
        if block.language == "python":
            yield shown, run_python(block, names)
        elif block.language == "sh":
            yield shown, run_shell(block, port)
        elif block.language == "js":  # each block continues the one before
            script += block.text
            printed = run_javascript(script, port)
            yield shown, printed[seen:]
            seen = len(printed)
