"""EEGMAT: rest against mental arithmetic (Zyma et al. 2019, on PhysioNet)."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from fatigue_lab.data.datasets.narrowing import select_subjects
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.recording import Span, Track
from fatigue_lab.errors import InputError

_FILE = re.compile(r"Subject(\d+)_[12]\.edf")
_LABELS = {"1": "rest", "2": "arithmetic"}
_CHECKSUMS = "SHA256SUMS.txt"


def find_eegmat(root: Path, wanted: Sequence[str] | None) -> dict[str, tuple[Span, ...]]:
    """Return the spans of the subjects in a folder."""
    found = _subjects(path.name for path in root.iterdir()) if root.is_dir() else []
    if not found:
        cause = "holds no files like Subject00_1.edf" if root.is_dir() else "is not a folder"
        raise InputError(
            f"data.root: {root} {cause}. Give the folder of EEGMAT's EDF files, or leave "
            "data.root out to download them."
        )
    return {
        subject: tuple(
            Span(
                FileSource(root / f"Subject{subject}_{part}.edf"),
                label,
                block=part,
                columns={"workload": label},
            )
            for part, label in _LABELS.items()
        )
        for subject in select_subjects(found, wanted)
    }


def download_eegmat(
    url: str, folder: Path | None, wanted: Sequence[str] | None, track: Track
) -> Path:
    """Fetch the files that are missing or damaged, against the host's list of checksums."""
    import pooch

    pooch.get_logger().setLevel("ERROR")
    folder = folder or Path(pooch.os_cache("fatigue-lab")) / "eegmat"
    url = url.rstrip("/") + "/"
    name = _CHECKSUMS
    try:
        listing = Path(pooch.retrieve(url + name, None, name, folder))
        entries = (line.split() for line in listing.read_text(errors="replace").splitlines())
        registry = {e[1]: f"sha256:{e[0]}" for e in entries if e[1:] and _FILE.fullmatch(e[1])}
        if not registry:
            listing.unlink()
            raise ValueError("it lists no EEGMAT files")
        subjects = select_subjects(_subjects(registry), wanted)
        store = pooch.create(folder, url, registry=registry)
        names = [each for each in registry if _subjects([each])[0] in subjects]
        for name in track(names, "Fetching EEGMAT"):
            store.fetch(name)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "hash" in str(error) else str(error)[:160]
        raise InputError(
            f"{url}{name} could not be downloaded to {folder} ({cause}). Run the command again to "
            "go on, or download the data set yourself and pass data.root=FOLDER."
        ) from error
    return folder


def _subjects(names: Iterable[str]) -> list[str]:
    return sorted({match[1] for name in names if (match := _FILE.fullmatch(name))})
