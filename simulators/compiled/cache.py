"""Keeping the compiled copy in the user's cache."""

import hashlib
import os
import shutil
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path

from simulators.compiled.build import CannotCompile, build
from simulators.compiled.files import ROOT, all_files, compiled_modules

_UNUSED_FOR_S = 7 * 86_400


def cached_folder() -> Path:
    """Where the copy of exactly these files is, or would be. After any change, it is another folder."""
    digest = hashlib.sha256(f"{sys.version} {sysconfig.get_config_var('EXT_SUFFIX')}".encode())
    for path in all_files():
        digest.update(f"\0{path}\0".encode() + (ROOT / path).read_bytes())
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:
        raise CannotCompile("this user has no home folder. Name a folder in XDG_CACHE_HOME") from None
    return cache.absolute() / "mebrat" / "compiled" / digest.hexdigest()[:16]


def compiled_copy(make: bool = True, jobs: int | None = None) -> Path | None:
    """The folder to put first on `sys.path`, or None. If it cannot be made, the reason goes to stderr."""
    try:
        folder = cached_folder()
        if not os.path.isdir(folder):  # noqa: PTH112 - `is_dir` raises on a folder that may not be read
            if not make:
                return None
            build(folder, compiled_modules(), jobs or os.cpu_count() or 1)
    except CannotCompile as error:
        if make:
            print(f"Cannot compile: {error}\nThe run continues, at about half the speed.", file=sys.stderr)
        return None
    with suppress(OSError):
        os.utime(folder)
        for other in folder.parent.iterdir():
            if time.time() - other.stat().st_mtime > _UNUSED_FOR_S:
                shutil.rmtree(other)
    return folder
