"""Carry out the Dockerfile's steps with no Docker engine, then run what they made.

The image's /opt is a temporary folder, and the host's Python stands in for the base image.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from tests.servers import running_server

ROOT = Path(__file__).parents[1]
# What pip needs to reach its packages; nothing else of the host's environment gets in.
PASSED_ON = ("PIP_", "SSL_", "REQUESTS_CA", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")
PROCESSOR = """
from smilecal.pricing.compiled.processors import runnable_here
from smilecal.pricing.numerics.special import exprel
print(exprel.targetctx.codegen().magic_tuple()[1], runnable_here()[0])
"""


def instructions(opt):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").replace("/opt/", f"{opt}/")
    return [line.split(None, 1) for line in text.splitlines() if line and line[0] != "#"]


def copy(words, opt, earlier_stage, folder):
    flags = dict(word.split("=") for word in words if word.startswith("--"))
    *sources, target = (word for word in words if not word.startswith("--"))
    for name in sources:
        source = earlier_stage / Path(name).relative_to(opt) if "--from" in flags else ROOT / name
        if source.is_dir():
            shutil.copytree(source, folder / target, symlinks=True)
        else:
            shutil.copy(source, folder / target)


def build(scratch):
    opt, earlier_stage, image = scratch / "opt", scratch / "earlier", {}
    for keyword, rest in instructions(opt):
        if keyword == "FROM":
            if opt.exists():
                opt.rename(earlier_stage)
            opt.mkdir()
            folder = opt
            env = {
                name: value
                for name, value in os.environ.items()
                if name.upper().startswith(PASSED_ON)
            }
            env |= {"PATH": f"{sys.base_prefix}/bin:/usr/bin:/bin", "HOME": str(scratch / "home")}
        elif keyword in ("ARG", "ENV"):
            env |= dict(
                pair.split("=", 1) for pair in shlex.split(rest.replace("$PATH", env["PATH"]))
            )
        elif keyword == "WORKDIR":
            folder = Path(rest)
            folder.mkdir(parents=True)
        elif keyword == "COPY":
            copy(shlex.split(rest), opt, earlier_stage, folder)
        elif keyword == "RUN":
            subprocess.run(
                rest, shell=True, cwd=folder, env=env, check=True, stdout=subprocess.DEVNULL
            )
        else:
            assert keyword in ("USER", "EXPOSE", "HEALTHCHECK", "ENTRYPOINT", "CMD"), keyword
            image[keyword] = rest
    shutil.rmtree(earlier_stage)
    return image, env


def as_user(image, env):
    """A prefix that runs a command as the image's user, where this host allows it."""
    user, group = image["USER"].split(":")
    assert user != "0"
    prefix = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"]
    # The host's Python may lie in a home folder that only its owner can enter.
    for extra in ([], ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]):
        trial = [
            *prefix,
            *extra,
            "python",
            "-c",
            f"import os; assert os.__file__ == {os.__file__!r}",
        ]
        if (
            shutil.which("setpriv")
            and subprocess.run(trial, env=env, capture_output=True).returncode == 0
        ):
            print("Running as user", user, *extra)
            return prefix + extra
    print("This host cannot switch to the image's user, so that step is not replayed.")
    return []


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scratch.chmod(0o755)
        image, env = build(scratch)
        command = json.loads(image["ENTRYPOINT"]) + json.loads(image["CMD"])
        health = json.loads(image["HEALTHCHECK"].split("CMD", 1)[1])
        # Nothing of the image can be written by its user, who has only a temporary folder.
        (scratch / "tmp").mkdir()
        (scratch / "tmp").chmod(0o1777)
        env |= {"TMPDIR": str(scratch / "tmp"), "HOME": "/nonexistent", "PYTHONPATH": ""}
        cache = Path(env["SMILECAL_CACHE_DIR"])
        built = sorted(cache.iterdir())
        prefix, start = as_user(image, env), time.monotonic()
        with running_server("--host", "127.0.0.1", command=prefix + command, env=env) as server:
            print(f"The image's command was ready in {time.monotonic() - start:.1f} s.")
            assert "compiling" not in server.log, "the kernels were not compiled at build time"
            chosen, best = subprocess.check_output(
                [*prefix, "python", "-P", "-c", PROCESSOR], env=env, text=True
            ).split()
            assert chosen == best, f"the image runs code for {chosen} on a host with {best}"
            env["SMILECAL_PORT"] = str(server.port)
            subprocess.run(prefix + health, env=env, check=True)
            reply = server.http.post(
                "/v1/calibrate", content=(ROOT / "examples/swaption.json").read_bytes()
            )
            assert reply.json()["results"][0]["status"] == "ok"
            assert server.http.get("/docs/assets/swagger-ui.css").status_code == 200
        assert sorted(cache.iterdir()) == built
        assert not list((scratch / "tmp").rglob("*.nbc")), "kernels were compiled again"
        assert subprocess.run(health, env=env, capture_output=True).returncode != 0
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert all(service["read_only"] for service in services.values())
    tags = [service["image"] for service in services.values() if "image" in service]
    assert len(tags) == len(set(tags)), "two services build one tag"
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert published == [f"127.0.0.1:{port}:{image['EXPOSE']}" for port in (8000, 8001)]


if __name__ == "__main__":
    main()
