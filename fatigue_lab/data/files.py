"""Recordings on disk, through MNE's readers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from fatigue_lab.data.channels import classify
from fatigue_lab.data.recording import SIMULATED_MARK, Event, Recording
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest, file_digest


@dataclass(frozen=True)
class FileSource:
    path: Path

    @property
    def name(self) -> str:
        return str(self.path)

    def open(self) -> Recording:
        if not self.path.exists():
            raise InputError(f"{self.path} does not exist. Restore the file or correct its path.")
        with self._reading():
            raw = mne.io.read_raw(self.path, verbose="error")
        names, types = classify(raw.ch_names, raw.get_channel_types())
        types = [
            "bad" if name in raw.info["bads"] else kind
            for name, kind in zip(raw.ch_names, types, strict=True)
        ]
        sfreq = float(raw.info["sfreq"])

        def read(start: int, stop: int) -> np.ndarray:
            with self._reading():
                return raw.get_data(start=start, stop=stop, verbose="error")

        def fingerprint() -> str:
            parts = [Path(name) for name in raw.filenames if name] or [self.path]
            with self._reading():
                # Headers hold the gains, and can be files of their own.
                gains = np.array([ch["cal"] * ch["range"] for ch in raw.info["chs"]])
                return digest(gains, *(file_digest(part) for part in parts if part.is_file()))

        def triggers() -> tuple[Event, ...]:
            channels = [raw.ch_names[i] for i in mne.pick_types(raw.info, stim=True)]
            if not channels:
                return ()
            with self._reading():
                found = mne.find_events(
                    raw, channels, shortest_event=1, initial_event=True, verbose="error"
                )
            return tuple(Event((at - raw.first_samp) / sfreq, 0, str(n)) for at, _, n in found)

        events = tuple(
            Event(
                float(each["onset"] - raw.first_time),
                float(each["duration"]),
                str(each["description"]),
            )
            for each in raw.annotations
        )
        return Recording(
            tuple(names),
            tuple(types),
            sfreq,
            int(raw.n_times),
            read,
            fingerprint,
            events,
            triggers,
            float(raw.first_time),
            raw.info["description"] == SIMULATED_MARK,
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        # A damaged file can fail anywhere inside a reader, with any kind of error.
        except Exception as error:
            cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
            raise InputError(
                f"{self.path} can't be read as a recording ({cause}). Check that it is complete, "
                "that its companion files are beside it, and that its ending names its format, "
                "such as .edf, .bdf, .vhdr, .set or .fif."
            ) from error
