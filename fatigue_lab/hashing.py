"""Stable digests of values and files, for fingerprints and cache keys."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np


def digest(*parts: object) -> str:
    """Digest arrays by content and anything else by `repr`; arrays must not be nested."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            state.update(repr(part).encode(errors="backslashreplace"))
        state.update(b"\0")
    return state.hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def code_version() -> str:
    """Digest the source and the libraries that a result depends on."""
    root = Path(__file__).parent
    sources = sorted(root.rglob("*.py"))
    names = ("numpy", "scipy", "scikit-learn", "mne", "pyriemann", "autoreject")
    libraries = [version(name) for name in names]
    return digest(*map(file_digest, sources), libraries)
