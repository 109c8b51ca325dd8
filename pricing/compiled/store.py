"""The kernel cache on disk: one file for each kernel, signature and processor.

A file is written whole or not at all, and carries a checksum. So any number of processes may fill
the cache at once, a damaged file is merely a missing one, and reading needs no right to write.

Numba's own cache has none of these properties, and it misses an edit to a callee or a constant in
another file. Here a file's name has a digest of its module and of every `pricing` module that that
imports, directly or not.
"""

import hashlib
import os
import re
import secrets
import sys
import tempfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

_PACKAGE = Path(__file__).parents[1]
_PACKAGE_NAME = __name__.rsplit(".", 2)[0]  # a wheel has it inside `smilecal`
_IMPORT = re.compile(rf"^from {_PACKAGE_NAME}\.([\w.]+) import".encode(), re.MULTILINE)
_TOOLS = f"{_PACKAGE_NAME} {numba.__version__} {sys.implementation.cache_tag} {sys.platform}"
_CHECKSUM_BYTES = 4


def read_entry(name: str) -> bytes | None:
    """Return a file's content from the first folder that has it intact, if any does."""
    for folder in _chosen_folders():
        if (content := _intact(folder / name)) is not None:
            return content
    return None if cache_root() in _chosen_folders() else _intact(cache_root() / name)


def write_entry(name: str, content: bytes) -> None:
    """Keep a file if the disk allows. If not, the next process compiles for itself."""
    draft = cache_root() / f"{secrets.token_hex(8)}.draft"
    try:
        draft.write_bytes(_checksum(content) + content)
        draft.replace(cache_root() / name)
    except OSError:
        with suppress(OSError):
            draft.unlink()


@cache
def cache_root() -> Path:
    """Return where to write: $SMILECAL_CACHE_DIR, the user's cache folder or a temporary one."""
    for folder in _chosen_folders():
        if _is_writable(folder):
            return folder
    # The cache holds code that we run, so a folder that others could write to will not do.
    if hasattr(os, "getuid"):
        shared = Path(tempfile.gettempdir()) / f"smilecal-{os.getuid()}"
        if _is_writable(shared) and shared.lstat().st_uid == os.getuid():
            shared.chmod(0o700)
            return shared
    private = tempfile.mkdtemp(prefix="smilecal-")
    os.environ["SMILECAL_CACHE_DIR"] = private  # or the processes that we start would not share it
    return Path(private)


@cache
def module_digest(source: Path) -> str:
    """Return a digest of all the code that a kernel of this module can depend on."""
    return digest(map(_text, sorted(_with_imports(source))))


def manifest_name(processor: str) -> str:
    """Name the file that lists the kernels of a finished compilation of this code."""
    return f"compiled-{processor}-{_package_digest()}"


def digest(texts: Iterable[bytes]) -> str:
    """Return a short name for these texts under this Python and numba."""
    return hashlib.sha256(b"".join([_TOOLS.encode(), *texts])).hexdigest()[:20]


@cache
def _package_digest() -> str:
    return digest(map(_text, sorted(_PACKAGE.rglob("*.py"))))


@cache
def _chosen_folders() -> tuple[Path, ...]:
    """The user's cache folder is read only if there is no other, or that cannot be written."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    user_cache = user_cache or os.path.expanduser("~/.cache")
    choices = (os.environ.get("SMILECAL_CACHE_DIR"), os.path.join(user_cache, "smilecal"))
    folders = [Path(choice) for choice in choices if choice and not choice.startswith("~")]
    return tuple(folders[:1] if folders and _is_writable(folders[0]) else folders)


@cache
def _text(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _with_imports(source: Path) -> frozenset[Path]:
    names = (name.decode().split(".") for name in _IMPORT.findall(_text(source)))
    imported = (_PACKAGE.joinpath(*name) for name in names)
    # The decorators' options decide the machine code. How it is kept, beside them, does not.
    return frozenset({source}).union(
        *(
            {path / "__init__.py"} if path.is_dir() else _with_imports(path.with_suffix(".py"))
            for path in imported
        )
    )


def _intact(file: Path) -> bytes | None:
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if content and stored.startswith(_checksum(content)) else None


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
