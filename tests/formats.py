"""Writers for formats that MNE can only read, from their published layouts."""

import struct

import numpy as np


def write_cnt(raw, path):
    """Neuroscan, 32-bit: a 900-byte header, 75 bytes a channel, samples, an empty event table."""
    data = np.round(raw.get_data().T * 1e9).astype("<i4")
    header, count = bytearray(900), data.shape[1]
    header[:11] = b"Version 3.0"
    for offset, kind, value in (
        (370, "<H", count),
        (376, "<H", int(raw.info["sfreq"])),
        (864, "<i", len(data)),
        (886, "<i", 900 + 75 * count + data.nbytes),
        (894, "<i", 1),
    ):
        struct.pack_into(kind, header, offset, value)
    for index, name in enumerate(raw.ch_names):
        channel = bytearray(75)
        channel[: len(name)] = name.encode()
        struct.pack_into(
            "<2f", channel, 19, np.cos(index) * (1 + index), np.sin(index) * (1 + index)
        )
        struct.pack_into("<f", channel, 59, 204.8)
        struct.pack_into("<f", channel, 71, 1e-3)
        header += channel
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + data.tobytes() + struct.pack("<Bii", 2, 0, 0))
    return path


def write_gdf(raw, path):
    """GDF 1.25, with records of one second of 32-bit integers."""
    rate, count = int(raw.info["sfreq"]), len(raw.ch_names)
    data = np.round(raw.get_data() * 1e9).astype("<i4").reshape(count, -1, rate).swapaxes(0, 1)
    header = b"GDF 1.25" + b"X X".ljust(80) + b"X".ljust(80) + b"2020010112000000"
    header += (
        struct.pack("<q", 256 * (count + 1))
        + bytes(44)
        + struct.pack("<qIII", len(data), 1, 1, count)
    )
    header += (
        b"".join(name.encode().ljust(16) for name in raw.ch_names)
        + b" " * 80 * count
        + b"uV".ljust(8) * count
    )
    for kind, value in (("d", -1e3), ("d", 1e3), ("q", -(10**6)), ("q", 10**6)):
        header += struct.pack(f"<{kind}", value) * count
    header += (
        b" " * 80 * count
        + struct.pack("<i", rate) * count
        + struct.pack("<i", 5) * count
        + bytes(32 * count)
    )
    path.write_bytes(
        header + data.tobytes() + struct.pack("<B3sI", 1, rate.to_bytes(3, "little"), 0)
    )
    return path


def write_xdf(raw, path, markers=(), times=None):
    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    def stream(number, kind, count, rate, form, samples, desc=""):
        info = f"<info><name>{kind}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        info += f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        info += f"{desc}</info>"
        body = b"".join(b"\x08" + struct.pack("<d", 500 + at) + each for at, each in samples)
        own = struct.pack("<I", number)
        return chunk(2, own + info.encode()) + chunk(
            3, own + b"\x04" + struct.pack("<I", len(samples)) + body
        )

    labels = "".join(
        f"<channel><label>{name}</label><type>EEG</type></channel>" for name in raw.ch_names
    )
    rows = (row.astype("<f4").tobytes() for row in 1e6 * raw.get_data().T)
    samples = list(zip(raw.times if times is None else times, rows, strict=True))
    texts = [(at, b"\x01" + bytes([len(text)]) + text.encode()) for at, text in markers]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(
            1,
            "EEG",
            len(raw.ch_names),
            raw.info["sfreq"],
            "float32",
            samples,
            f"<desc><channels>{labels}</channels></desc>",
        )
        + stream(2, "Markers", 1, 0, "string", texts)
    )
    return path
