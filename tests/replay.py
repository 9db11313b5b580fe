"""Send drive.fif through a real LSL outlet to `fatigue-lab index`. Only for a closed namespace."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np
from mne_lsl import lsl

raw = mne.io.read_raw("drive.fif", verbose="error")
samples, sfreq = np.ascontiguousarray(1e6 * raw.get_data().T), raw.info["sfreq"]


def send(part):
    info = lsl.StreamInfo("amp's EEG", "EEG", len(raw.ch_names), sfreq, "float64", "amp")
    info.set_channel_names(raw.ch_names)
    outlet = lsl.StreamOutlet(info)
    assert outlet.wait_for_consumers(90)
    stamps = lsl.local_clock() + np.arange(len(part)) / sfreq
    for at in range(0, len(part), 37):
        outlet.push_chunk(part[at : at + 37], stamps[at : at + 37])
    return outlet


def wait_for_rows(count):
    """Rows must reach the disk while the command is still running."""
    path, deadline = Path("live/index.csv"), time.monotonic() + 60
    while not path.exists() or path.read_text().count("\n") <= count:
        assert time.monotonic() < deadline
        time.sleep(0.05)


command = [sys.executable, "-m", "fatigue_lab", "index", "stream=amp's EEG", "output_dir=live"]
process = subprocess.Popen([*command, *sys.argv[2:]])
try:
    if sys.argv[1] == "steady":
        outlet = send(samples)
    else:
        outlet = send(samples[: int(30 * sfreq)])
        wait_for_rows(2)
        del outlet
        time.sleep(3)
        outlet = send(samples[int(30 * sfreq) :])
        wait_for_rows(8)
        process.send_signal(signal.SIGTERM)
    raise SystemExit(process.wait(60))
finally:
    process.kill()
