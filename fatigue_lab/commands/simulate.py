"""Write the simulated study as FIF files, with a manifest, its trials and its KSS ratings.

A block of 9 minutes takes 39 MB. docs/simulator.md describes the study.

examples:
  fatigue-lab simulate data.n_subjects=2 output_dir=study
  fatigue-lab simulate data.n_subjects=1 data.blocks=[1,2,3,4,5,6] data.effects.drift=0
"""

import shutil
from collections.abc import Sequence
from pathlib import Path

import mne
import pandas as pd

from fatigue_lab.config.request import Request
from fatigue_lab.data.datasets.settings import SimulatedData
from fatigue_lab.data.datasets.simulation.design import Design
from fatigue_lab.data.datasets.simulation.study import (
    EEG_NAMES,
    EOG_NAMES,
    WORKLOADS,
    Participant,
    SimulatedSource,
    retention_event,
)
from fatigue_lab.data.recording import SIMULATED_MARK, Recording, Track
from fatigue_lab.errors import InputError
from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.outputs import make_output_dir
from fatigue_lab.reports.terminal import Terminal, shown


def _study_bytes(design: Design, n_subjects: int) -> int:
    seconds = 60 * sum(design.block_minutes[block - 1] for block in design.blocks)
    return round(4 * n_subjects * len(EEG_NAMES + EOG_NAMES) * seconds * design.sfreq)


def write_study(design: Design, subjects: Sequence[str], folder: Path, track: Track) -> Path:
    """Write a file per subject and block, `trials.csv` and `ratings.csv`; return the manifest."""
    rows, trials, ratings = [], {}, {}
    for subject in track(subjects, "Simulating"):
        participant = Participant(design, int(subject))
        recording = SimulatedSource(design, int(subject)).open()
        fatigue = participant.fatigue(participant.trials["onset"].to_numpy())
        trials[subject] = participant.trials.assign(latent_fatigue=fatigue)
        ratings[subject] = participant.ratings
        for block in design.blocks:
            name = f"sub-{subject}_block-{block}_eeg.fif"
            start, stop = design.block_edges[block - 1 : block + 1]
            _write_stretch(recording, start, stop, folder / name)
            rows += [
                {
                    "path": name,
                    "subject": subject,
                    "label": design.fatigue_label(block),
                    "block": block,
                    "event": retention_event(workload),
                    "fatigue": design.fatigue_label(block),
                    "workload": workload,
                    "kss": participant.ratings["kss"].iloc[block],
                    "simulated": "yes",
                }
                for workload in WORKLOADS
            ]
    for name, tables in (("trials", trials), ("ratings", ratings)):
        table = pd.concat(tables, names=["subject"]).reset_index("subject").round(4)
        table.assign(simulated="yes").to_csv(folder / f"{name}.csv", index=False)
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    return folder / "manifest.csv"


def _write_stretch(recording: Recording, start: float, stop: float, path: Path) -> None:
    first, last = round(start * recording.sfreq), round(stop * recording.sfreq)
    events = [event for event in recording.events if start <= event.onset < stop]
    with mne.use_log_level("error"):
        info = mne.create_info(list(recording.ch_names), recording.sfreq, list(recording.ch_types))
        info["description"] = SIMULATED_MARK
        raw = mne.io.RawArray(recording.read(first, last), info, first_samp=first)
        raw.set_montage("spherical_1005")
        onsets = [
            (round(event.onset * recording.sfreq) - first) / recording.sfreq for event in events
        ]
        raw.set_annotations(mne.Annotations(onsets, 0.0, [event.text for event in events]))
        raw.save(path, overwrite=True)


def simulate(request: Request, feedback: Feedback) -> Path:
    """Return the manifest's path."""
    composed = request.compose("_run")
    settings = composed.composer.settings(composed.changes("Give one, or a list as [a,b]."))
    data = settings.data
    if not isinstance(data, SimulatedData):
        raise InputError(
            f"simulate writes a simulated study, not data={data.name}. Leave data= out."
        )
    subjects = list(data.load(settings.target).subjects)
    folder = make_output_dir(settings.output_dir, "simulate")
    for table in (folder / f"{name}.csv" for name in ("manifest", "trials", "ratings")):
        if table.exists() and b",simulated" not in table.read_bytes().partition(b"\n")[0]:
            raise InputError(f"{table} exists and is not simulated. Choose another output_dir=.")
    size = _study_bytes(data.design, len(subjects))
    if size > shutil.disk_usage(folder).free:
        raise InputError(
            f"The study takes {size / 1e9:.1f} GB, more than is free in {folder}. Narrow "
            "data.subjects or data.blocks, or choose another output_dir=."
        )
    feedback.note(f"Writing about {size / 1e6:.0f} MB of simulated recordings.")
    return write_study(data.design, subjects, folder, feedback.track)


def main(request: Request, terminal: Terminal) -> int:
    manifest = simulate(request, terminal)
    terminal.say(f"Wrote a simulated study to {shown(manifest.parent)}")
    terminal.next_command(f"run data=files data.manifest={shown(manifest)}")
    return 0
