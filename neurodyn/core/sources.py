"""The source that a module rests on, by which a cached kernel is known to be current."""

import ast
import functools
import hashlib
from pathlib import Path


@functools.cache
def source_digest(module: str, file: Path) -> str:
    """Of a module, and of all in its package that it imports, directly or not."""
    package = file.parents[module.count(".") - 1]
    waiting, digests = [file], {}
    while waiting:
        if (own := waiting.pop()) not in digests:
            digests[own], imported = _read(own, package)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@functools.cache
def _read(file: Path, package: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files behind its top-level ``from package... import`` lines."""
    source, imported = file.read_bytes(), []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom):
            first, *rest = (node.module or "").split(".")
            if first == package.name:
                origin = package.joinpath(*rest)
                imported += [origin, *(origin / alias.name for alias in node.names)]
    files = [path.with_suffix(".py") for path in imported]
    return hashlib.sha256(source).digest(), [path for path in files if path.is_file()]
