"""Writers for formats that MNE can only read, from their published layouts."""

import struct

import edfio
import numpy as np


def write_cnt(raw, path, width=4, counted=True, joins=()):
    """Neuroscan: a 900-byte header, 75 bytes a channel, samples, and a table of events."""
    step = 1e-3 if width == 4 else 1e-2
    data = np.round(raw.get_data().T * 1e6 / step).astype(f"<i{width}")
    header, count = bytearray(900), data.shape[1]
    header[:11] = b"Version 3.0"
    for offset, kind, value in (
        (370, "<H", count),
        (376, "<H", int(raw.info["sfreq"])),
        (864, "<i", len(data) * counted),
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
        struct.pack_into("<f", channel, 71, step)
        header += channel
    path.parent.mkdir(parents=True, exist_ok=True)
    events = b"".join(
        struct.pack("<3xBi11x", 0xE0, len(header) + at * count * width) for at in joins
    )
    path.write_bytes(header + data.tobytes() + struct.pack("<Bii", 2, len(events), 0) + events)
    return path


def write_gdf(raw, path, events=()):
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
    table = struct.pack("<B3sI", 1, rate.to_bytes(3, "little"), len(events))
    table += b"".join(struct.pack("<I", 1 + at) for at, _ in events)
    table += b"".join(struct.pack("<H", code) for _, code in events)
    path.write_bytes(header + data.tobytes() + table)
    return path


def write_paused_edf(signals, path, onsets, marks):
    """EDF+D or BDF+D, whose records of 1 s begin at `onsets`. edfio itself writes no pauses."""
    bdf, size = path.suffix == ".bdf", 120
    texts = [f"+{onset}\x14\x14\0" for onset in onsets]
    for at, text in marks:
        texts[np.searchsorted(onsets, at, "right") - 1] += f"+{at}\x14{text}\x14\0"
    signal, whole = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    rate = size // (2 + bdf)
    own = [signal(x, sfreq, label=n, physical_dimension=unit) for n, x, sfreq, unit in signals]
    whole([*own, signal(np.zeros(rate * len(onsets)), rate, label="to be annotated")]).write(path)
    kind = b"BDF" if bdf else b"EDF"
    content = bytearray(path.read_bytes().replace(b"to be annotated", kind + b" Annotations", 1))
    content[192:197] = kind + b"+D"
    records = np.frombuffer(content, np.uint8)[256 * (len(own) + 2) :].reshape(len(onsets), -1)
    records[:, -size:] = [list(text.encode().ljust(size, b"\0")) for text in texts]
    path.write_bytes(content)
    return path


def xdf_stream(name, kind, rate, times, values, labels=()):
    """Return the function that writes a stream, of texts or of (samples, channels), by number."""
    text = isinstance(values, list)
    if text:
        values = [(each,) if isinstance(each, str) else each for each in values]
        rows = [b"".join(b"\x01" + bytes([len(c)]) + c.encode() for c in row) for row in values]
    else:
        rows = [row.astype("<f4").tobytes() for row in values]
    described = "".join(f"<channel><label>{each}</label></channel>" for each in labels)
    info = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{len(values[0]) if len(values) else 1}</channel_count>"
        f"<channel_format>{'string' if text else 'float32'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    stamped = zip(times, rows, strict=True)
    body = b"".join(b"\x08" + struct.pack("<d", 500 + at) + row for at, row in stamped)

    def write(number):
        own = struct.pack("<I", number)
        samples = own + b"\x04" + struct.pack("<I", len(rows)) + body
        return _xdf_chunk(2, own + info.encode()) + _xdf_chunk(3, samples)

    return write


def _xdf_chunk(tag, content):
    return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content


def write_streams(path, *streams):
    header = _xdf_chunk(1, b"<info><version>1.0</version></info>")
    path.write_bytes(b"XDF:" + header + b"".join(each(n) for n, each in enumerate(streams, 1)))
    return path


def write_xdf(raw, path, markers=(), times=None):
    times, values = raw.times if times is None else times, 1e6 * raw.get_data().T
    return write_streams(
        path,
        xdf_stream("EEG", "EEG", raw.info["sfreq"], times, values, raw.ch_names),
        xdf_stream("Task", "Markers", 0, [at for at, _ in markers], [text for _, text in markers]),
    )
