"""Send drive.fif through real LSL outlets to a command, in a namespace that has only a loopback.

An outlet listens on every interface. `replay` runs this file, with a scene and the command.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np
import pytest

NAME = "amp's EEG"


def replay(project, scene, *command, status=0):
    """Return what the command has printed."""
    isolate = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
    if not shutil.which("ip") or subprocess.run([*isolate, "true"], capture_output=True).returncode:
        pytest.skip("needs iproute2 and the right to make a network namespace")
    settings = project.folder / "lsl.cfg"
    # A query to the machine reaches only one outlet, and one to a known peer reaches all.
    peers = "[lab]\nKnownPeers = {127.0.0.1}\n"
    settings.write_text(f"[multicast]\nResolveScope = machine\n[ports]\nIPv6 = disable\n{peers}")
    with_loopback = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    done = subprocess.run(
        [*isolate, *with_loopback, sys.executable, __file__, scene.__name__, *command],
        cwd=project.folder,
        env=project.environment | {"LSLAPICFG": str(settings)},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


class Device:
    """An outlet for the drive's channels, in microvolts."""

    def __init__(self, source="amp", kind="EEG", names=True, counter=False):
        from mne_lsl import lsl

        raw = mne.io.read_raw("drive.fif", verbose="error")
        self.sfreq, labels = raw.info["sfreq"], raw.ch_names + ["Counter"] * counter
        counts = [np.arange(raw.n_times) % 256] * counter
        self.samples = np.column_stack([*1e6 * raw.get_data(), *counts])
        info = lsl.StreamInfo(NAME, kind, len(labels), self.sfreq, "float64", source)
        if names:
            info.set_channel_names(labels)
        self.outlet, self._clock = lsl.StreamOutlet(info), lsl.local_clock

    def send(self, start_s=0, stop_s=1e6):
        assert self.outlet.wait_for_consumers(90)
        part = self.samples[int(start_s * self.sfreq) : int(stop_s * self.sfreq)]
        stamps = self._clock() + np.arange(len(part)) / self.sfreq
        for at in range(0, len(part), 37):
            self.outlet.push_chunk(part[at : at + 37], stamps[at : at + 37])


def wait_for(name, text, count=1):
    """Rows must reach the disk while the command is still running."""
    path, deadline = Path(name), time.monotonic() + 60
    while not path.exists() or path.read_text().count(text) < count:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def steady(process):
    device = Device()
    device.send()
    process.wait(60)


def unnamed_with_a_listener(process):
    """Channels have no names. What the command sends on goes to heard.json."""
    from mne_lsl import lsl

    device = Device(names=False)
    (found,) = lsl.resolve_streams(timeout=60, name="fatigue")
    inlet = lsl.StreamInlet(found)
    inlet.open_stream(timeout=10)
    names, rows = inlet.get_sinfo().get_channel_names(), []
    device.send()
    while not rows or rows[-1]["usable"]:  # The stream is lost once the drive has been sent.
        rows.append(dict(zip(names, inlet.pull_sample(timeout=30)[0].tolist(), strict=True)))
    Path("heard.json").write_text(json.dumps(rows))
    process.send_signal(signal.SIGTERM)
    process.wait(60)


def skipping(process):
    """Five samples are lost, which only the counter shows."""
    device = Device(counter=True)
    device.samples = np.delete(device.samples, np.s_[1310:1315], axis=0)
    device.send()
    process.wait(60)


def beside_others(process):
    """The same headset's pulse, and another person's headset, have the same name."""
    others = [Device(kind="PPG"), Device(source="other")]
    device = Device()
    while process.poll() is None and not device.outlet.has_consumers:
        time.sleep(0.05)
    if process.poll() is None:
        device.send()
    process.wait(60)
    assert not any(other.outlet.has_consumers for other in others)


def beside_a_sibling(process):
    sibling = Device(kind="PPG")
    steady(process)
    assert not sibling.outlet.has_consumers


def dropping(process):
    """While the headset is away, another person's appears. Ctrl-C ends the session."""
    device = Device()
    device.send(0, 30)
    wait_for("live/index.csv", "\n", 3)
    del device
    stranger = Device(source="other")
    wait_for("lines.jsonl", "stream lost", 3)
    assert not stranger.outlet.has_consumers
    device = Device()
    device.send(30)
    wait_for("live/index.csv", "\n", 9)
    process.send_signal(signal.SIGTERM)
    process.wait(60)


def ending(process):
    device = Device()
    device.send(0, 20)
    wait_for("live/predictions.csv", "\n", 26)
    del device
    process.wait(60)


if __name__ == "__main__":
    arguments = [*sys.argv[2:], f"stream={NAME}", "output_dir=live"]
    started = subprocess.Popen([sys.executable, "-m", "fatigue_lab", *arguments])
    try:
        globals()[sys.argv[1]](started)
        raise SystemExit(started.returncode)
    finally:
        started.kill()
