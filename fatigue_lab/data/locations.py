"""A path in the settings."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator


def _absolute(path: Path) -> Path:
    try:
        return path.expanduser().absolute()
    except RuntimeError:  # The tilde names no user, so it is part of the name.
        return path.absolute()


Location = Annotated[Path, AfterValidator(_absolute)]
