"""The build hook that installs the whole product under one name.

A checkout has `app`, `pricing` and `schemas` at the top, which suits editors and mypy. Installed
there they would clash with users' own modules, so a wheel has them inside `smilecal`, with their
imports prefixed. `app.client` stays importable for programs that were written against it.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGES = ("app", "pricing", "schemas")
_NAMES = "|".join(PACKAGES)
_FROM_IMPORT = re.compile(rf"^([ \t]*from )((?:{_NAMES})(?:\.\w+)* import )", re.MULTILINE)
_PLAIN_IMPORT = re.compile(rf"^[ \t]*import (?:{_NAMES})\b", re.MULTILINE)
# It has no __init__.py, so that it can neither overwrite nor hide a user's own `app`.
_OLD_CLIENT = '''"""The client under its first name. `smilecal.Client` is the same class."""

from smilecal.app.client import Client, SmilecalError

__all__ = ["Client", "SmilecalError"]
'''


class NestPackages(BuildHookInterface[Any]):
    """Adds the rewritten files to a wheel. An editable install uses the checkout as it is."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        contents = {"app/client.py": _OLD_CLIENT.encode()}
        for package in ("smilecal", *PACKAGES):
            for file in Path(self.root, package).rglob("*"):
                name = file.relative_to(self.root)
                if file.is_file() and not any(
                    part[0] == "." or part == "__pycache__" for part in name.parts
                ):
                    contents[f"smilecal/{name.as_posix().removeprefix('smilecal/')}"] = _nested(
                        file
                    )
        for name, content in contents.items():
            staged = Path(self._scratch.name, name)
            staged.parent.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(content)
            build_data["force_include"][str(staged)] = name

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _nested(file: Path) -> bytes:
    if file.suffix != ".py":
        return file.read_bytes()
    source = file.read_text(encoding="utf-8")
    if _PLAIN_IMPORT.search(source):
        raise ValueError(f"{file} must import our packages as `from x.y import z`")
    return _FROM_IMPORT.sub(r"\1smilecal.\2", source).encode()
