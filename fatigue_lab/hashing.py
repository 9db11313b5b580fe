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
            state.update(f"{part.dtype}{part.shape}".encode())
            state.update(part.tobytes())
        else:
            state.update(repr(part).encode(errors="backslashreplace"))
        state.update(b"\0")
    return state.hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of the libraries that any result depends on."""
    names = ("numpy", "scipy", "scikit-learn", "mne", "pyriemann", "autoreject")
    return {name: version(name) for name in names}


@cache
def code_version() -> str:
    """Digest our source, and those versions."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return digest(*map(file_digest, sources), list(library_versions().values()))


def recording_digest(content: str | np.ndarray) -> str:
    """Return what a model knows a training recording by: from its fingerprint, or its features."""
    return digest(content)[:12]
