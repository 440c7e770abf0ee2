"""Keep each compiled kernel in one file with a checksum. No fault of the disk makes a call fail.

numba reads no cache that it cannot write, and runs damaged machine code. So it gets a temporary folder as its cache,
which is filled from our file before it compiles, and packed into our file after.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name

from lcsoc.base.compiler.dispatch import IS_LEAN, dispatcher_for, say

NO_CACHE = "the cache cannot be written, so each run compiles again. Set NUMBA_CACHE_DIR to a writable folder."
CHECKSUM_SIZE = hashlib.sha256().digest_size


class Cache:
    """That of one kernel. `folder` is where it was found or saved, if anywhere."""

    def __init__(self, function: Any) -> None:
        source, chosen = Path(function.__code__.co_filename), numba.config.CACHE_DIR
        self._function, self._key = function, f"{function.__name__}_{_digest(source.parent)}"
        function.__qualname__ = self._key  # numba names its files after this
        folders = Path(chosen, "lcsoc") if chosen else source.parent / "__pycache__", _user_folder()
        self._paths = [folder / f"{source.stem}.{self._key}.nbc" for folder in folders]
        self.folder: Path | None = None

    def is_writable(self) -> bool:
        for path in self._paths:
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                if os.access(path.parent, os.W_OK):
                    return True
        return False

    def read(self) -> dict[str, bytes]:
        """numba's files by name, from the newest sound copy. Empty if there is none."""
        copies = []
        for path in self._paths:
            with contextlib.suppress(OSError):
                copies.append((path.stat().st_mtime, path, path.read_bytes()))
        for _, path, data in sorted(copies, reverse=True):
            if data[:CHECKSUM_SIZE] == hashlib.sha256(data[CHECKSUM_SIZE:]).digest():
                self.folder = path.parent
                return pickle.loads(data[CHECKSUM_SIZE:])
        return {}

    def compile(self, signature: tuple, files: dict[str, bytes]) -> tuple[Any, Any]:
        """The dispatcher and its compiled function, loaded from `files` if they hold it."""
        with contextlib.ExitStack() as stack:
            try:
                dispatcher = self._caching_in(stack.enter_context(self._scratch_folder()))
                folder = Path(dispatcher.stats.cache_path)
                for name, data in files.items():
                    (folder / name).write_bytes(data)
            except (OSError, RuntimeError):  # no temporary folder, or no source file
                say(NO_CACHE)
                self.folder, dispatcher = None, dispatcher_for(self._function, from_python=True)
                return dispatcher, dispatcher.compile(signature)
            try:
                dispatcher.compile(signature)
                if dispatcher.stats.cache_misses:
                    self._write({path.name: path.read_bytes() for path in folder.glob(f"*.{self._key}*")})
            except OSError:
                say(NO_CACHE)
                self.folder = None
            return dispatcher, dispatcher.compile(signature)

    def _scratch_folder(self) -> tempfile.TemporaryDirectory:
        """A read-only container may have no temporary folder, but it has shared memory."""
        for parent in None, numba.config.CACHE_DIR or None, "/dev/shm", self._paths[-1].parent:
            with contextlib.suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="lcsoc", dir=parent, ignore_cleanup_errors=True)
        raise OSError("No folder can be written.")

    def _caching_in(self, folder: str) -> Any:
        chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            return dispatcher_for(self._function, from_python=True, cache=True)
        finally:
            numba.config.CACHE_DIR = chosen

    def _write(self, files: dict[str, bytes]) -> None:
        data = pickle.dumps(files)
        for path in self._paths:
            draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")  # so that no other process reads half a file
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                os.replace(draft, path)
                self.folder = path.parent
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
        raise OSError("No folder takes the file.")


def _user_folder() -> Path:
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual), "lcsoc")
    return folder if folder.is_absolute() else Path(os.devnull, "lcsoc")  # no home: never trust the working folder


@functools.cache
def _digest(folder: Path) -> str:
    """Of all that the machine code depends on. numba itself would miss a change in a callee from another file."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *sorted(folder.glob("*.py"))]
    processor = numba.config.CPU_NAME or get_host_cpu_name()
    setting = sys.implementation.cache_tag, numba.__version__, IS_LEAN, processor, bool(numba.config.BOUNDSCHECK)
    texts = [repr(setting).encode(), *(path.read_bytes() for path in sources if path.is_file())]
    return hashlib.sha256(b"".join(texts)).hexdigest()[:10]
