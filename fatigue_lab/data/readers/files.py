"""Recordings on disk, with the sidecars that describe them."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.channels import channel_key, kind_by_name
from fatigue_lab.data.readers.arrays import read_array_file
from fatigue_lab.data.readers.clocks import Counter, read_clock
from fatigue_lab.data.readers.joins import with_marked_joins
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import Row, read_table
from fatigue_lab.data.readers.text import read_signal_table
from fatigue_lab.data.readers.through_mne import read_through_mne
from fatigue_lab.data.readers.tidying import tidy
from fatigue_lab.data.readers.xdf import read_xdf
from fatigue_lab.data.recording import Event, Recording
from fatigue_lab.data.resampling import resampled
from fatigue_lab.errors import InputError, cause_of, shortlist
from fatigue_lab.hashing import digest
from fatigue_lab.inputs import note_input

_KINDS = {"veog": "eog", "heog": "eog", "trig": "stim", "ref": "reference", "other": "misc"}
_PIECE_SAMPLES = 2**22
_Reader = Callable[[Path, ReadOptions], Recording]
_READ_WHOLE: dict[str, _Reader] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx", ".easy"), read_signal_table),
    **dict.fromkeys((".npy", ".npz", ".mat"), read_array_file),
    **dict.fromkeys((".xdf", ".xdfz"), read_xdf),
}


def find_sidecar(path: Path, root: Path, suffix: str, ending: str = ".tsv") -> Path | None:
    """Return the file that applies to a recording, which may lie in a folder above it."""
    import mne_bids

    where = mne_bids.get_bids_path_from_fname(path, check=False).update(root=root, split=None)
    found = where.find_matching_sidecar(suffix, ending, on_error="ignore")
    return Path(found) if found else None


def _with_sidecars(found: Recording, path: Path, root: Path, encoding: str | None) -> Recording:
    if channels := find_sidecar(path, root, "channels"):
        found = _with_channels(found, read_table(channels, ["name"], encoding=encoding).rows)
    if (events := find_sidecar(path, root, "events")) and found.pieces is None:
        table = read_table(events, ["onset"], encoding=encoding, may_be_empty=True)
        kept = [each for each in found.events if each.is_gap or each.text == "BAD_ACQ_SKIP"]
        named = next((c for c in ("trial_type", "stim_type", "value") if c in table.columns), "")
        listed = sorted([*kept, *_named_events(table.rows, named)], key=lambda each: each.onset)
        found = with_marked_joins(replace(found, events=tuple(listed)), path.suffix)
    if description := find_sidecar(path, root, "eeg", ".json"):
        with suppress(ValueError, TypeError, KeyError):
            stated = float(json.loads(description.read_bytes())["SamplingFrequency"])
            if abs(stated / found.sfreq - 1) > 1e-3:
                note = (
                    f"Its header's {found.sfreq:g} Hz is used, though {description.name} says "
                    f"{stated:g} Hz. To overrule that, give data.sfreq=."
                )
                found = replace(found, notes=(*found.notes, note))
    return found


def row_event(row: Row, text: str) -> Event | None:
    onset = row.number("onset")
    return None if onset is None else Event(onset, row.number("duration") or 0.0, text)


def _named_events(rows: tuple[Row, ...], column: str) -> list[Event]:
    """As in MNE-BIDS, a type that has several values is named `type/value`."""
    rows = tuple(row for row in rows if row.known(column))
    values: dict[str, set[str]] = {}
    for row in rows:
        values.setdefault(row.text(column), set()).add(row.text("value"))
    events = []
    for row in rows:
        text = row.text(column)
        if len(values[text]) > 1:
            text += "/" + (row.known("value") or "na")
        events.append(row_event(row, text))
    return [each for each in events if each]


def _with_channels(found: Recording, rows: tuple[Row, ...]) -> Recording:
    by_name = {channel_key(row.text("name")): row for row in rows}
    names, notes = found.ch_names, found.notes
    if len(rows) == len(names) and not by_name.keys() & set(map(channel_key, names)):
        names = tuple(row.required("name") for row in rows)
        notes += ("Its channels are named as in channels.tsv, by their order.",)
    keys = set(map(channel_key, names))
    if strays := [row.text("name") for key, row in by_name.items() if key not in keys]:
        notes += (f"It lacks {shortlist(strays)} of channels.tsv, whose rows are not applied.",)
    kinds = list(found.ch_types)
    for index, name in enumerate(names):
        if row := by_name.get(channel_key(name)):
            kind = row.known("type").casefold() or kinds[index]
            bad = row.text("status").casefold() == "bad"
            kinds[index] = "bad" if bad else _KINDS.get(kind, kind)
    return replace(found, ch_names=names, ch_types=tuple(kinds), states_types=True, notes=notes)


@lru_cache(maxsize=2)
def _read_once(path: Path, options: ReadOptions, versions: object) -> Recording:
    """Labelling, planning and reading each open a file; `versions` tell when it has changed."""
    if reader := _READ_WHOLE.get(path.suffix.casefold()):
        found = reader(path, options)
    else:
        found = _by_its_counter(read_through_mne(path, options))
    return replace(found, fingerprint=cache(found.fingerprint), triggers=cache(found.triggers))


@lru_cache(maxsize=4096)
def _sizes_of(path: Path, options: ReadOptions, versions: object) -> dict[tuple[str, ...], float]:
    return {}


def _versions(path: Path) -> object:
    """Cover a header's companions too, and with its folder any that come or go."""
    family = [path]
    if path.suffix.casefold() not in _READ_WHOLE:
        family += [path.parent, *map(path.with_suffix, (".eeg", ".vmrk", ".fdt", ".dat", ".seg"))]
    found = (each.stat() for each in family if each.exists())
    return tuple((each.st_mtime_ns, each.st_size) for each in found)


def _by_its_counter(found: Recording) -> Recording:
    """Open a gap wherever a channel that counts samples shows that some were lost."""
    picks = [i for i, name in enumerate(found.ch_names) if kind_by_name(name) == "counter"]
    if not picks or found.pieces is not None:
        return found
    size, total = max(1, _PIECE_SAMPLES // len(found.ch_names)), found.n_samples
    pieces = (
        found.read(at, min(at + size, total))[picks[0]].copy() for at in range(0, total, size)
    )
    counter = Counter.of(np.concatenate(list(pieces)))
    return read_clock(total, None, counter, found.sfreq).apply(found) if counter else found


@dataclass(frozen=True)
class FileSource:
    """`eog_path` is a second file whose EOG belongs to this one. `bids_root` reads sidecars too.

    `factor` gives volts, if that was decided together with other files.
    """

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    eog_path: Path | None = None
    bids_root: Path | None = None
    trust_unit: bool = False
    factor: float | None = None

    def __post_init__(self) -> None:
        # Here, and not in `open`, which may be left to a worker or spared by a cache.
        note_input(self.path)
        if self.eog_path:
            note_input(self.eog_path)

    @property
    def name(self) -> str:
        return str(self.path)

    def open(self) -> Recording:
        if not self.path.exists():
            raise InputError(f"{self.path} does not exist. Restore the file or correct its path.")
        with self._reading():
            versions = _versions(self.path)
            found = tidy(
                self._read(versions),
                self.name,
                self.options,
                trust_unit=self.trust_unit,
                common_factor=self.factor,
                sizes=_sizes_of(self.path.absolute(), self.options, versions),
            )
            if self.eog_path:
                found = _with_eog(found, FileSource(self.eog_path, trust_unit=True))
        guard = self._guarded
        return replace(
            found,
            read=guard(found.read),
            fingerprint=guard(found.fingerprint),
            triggers=guard(found.triggers),
        )

    def _read(self, versions: object) -> Recording:
        found = _read_once(self.path, self.options, versions)
        if self.bids_root:
            return _with_sidecars(found, self.path, self.bids_root, self.options.encoding)
        return found

    def _guarded(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def guarded(*arguments: Any) -> Any:
            with self._reading():
                return function(*arguments)

        return guarded

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        # A damaged file can fail anywhere inside a reader, with any kind of error.
        except Exception as error:
            # Neuroscan's reader hides the cause behind a traceback and a guess.
            hidden = error.__context__ if "WARNING: mne.io" in str(error) else None
            cause = cause_of(hidden or error)
            if "pickle" in cause or "Python objects" in cause:
                cause = "it holds pickled objects, which are never loaded; save plain arrays"
            raise InputError(
                f"{self.path} can't be read as a recording ({cause[:200]}). Check that it is "
                "complete, that its companion files are beside it, and that its ending names its "
                "format, such as .edf, .bdf, .vhdr, .set, .fif or .csv."
            ) from error


def _with_eog(found: Recording, source: FileSource) -> Recording:
    """Add another file's EOG channels, aligned by the two files' start times."""
    if not source.path.exists():
        return replace(found, notes=(*found.notes, f"Its EOG file {source.path.name} is missing."))
    other = resampled(source.open(), found.sfreq)
    if not (found.clock and other.clock):
        raise InputError(
            f"{source.name} or its EEG has no start time to align by. Set data.eog_file=null."
        )
    shift = round((found.clock - other.clock).total_seconds() * found.sfreq)
    names = other.names_of("eog")
    picks = [other.ch_names.index(name) for name in names]

    def read(start: int, stop: int) -> np.ndarray:
        eog = np.full((len(picks), stop - start), np.nan)
        first, last = max(start + shift, 0), min(stop + shift, other.n_samples)
        if first < last:
            eog[:, first - shift - start : last - shift - start] = other.read(first, last)[picks]
        return np.vstack([found.read(start, stop), eog])

    return replace(
        found,
        ch_names=(*found.ch_names, *names),
        ch_types=found.ch_types + ("eog",) * len(names),
        notes=(*found.notes, *([] if names else [f"Its EOG file {source.path.name} has no EOG."])),
        read=read,
        fingerprint=lambda: digest(found.fingerprint(), other.fingerprint(), shift),
    )
