"""Channels' names, kinds and positions."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from fatigue_lab.errors import InputError, shortlist

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_PREFIX = re.compile(r"^(eeg[\s_.:-]*|raw_)", re.IGNORECASE)
_SUFFIX = re.compile(r"([\s_:-]+(ref|le|avg?|car|eeg|[am][12]|a1a2|m1m2))+$", re.IGNORECASE)
_PAIR = re.compile(r"(\w+?)\.*\s*[-:/_]\s*(\w+)")
_BANK = re.compile(r"(?:\d-)?([A-H])(\d{1,2})")
# No 10-05 montage has this many names like A3, B1 or D20.
_BANK_ONLY = 6
_SLOWEST_EEG_HZ = 50
# Matched against a name's words in lower case, in this order. `RawCQ_2` is "raw cq 2".
_BY_WORDS = {
    "quality": r"\b(raw ?)?cq|\b(eq|hsi|imp|loff|good|status \w)\b|qualit|contact|imped|interpol"
    r"|valid|head ?band|horseshoe|lead off|rssi|batt|signal strength|poor",
    "derived": r"\b(pow|power|pm|fe|psd|fft|stage|score)\b|(?<![a-z])(low|high|mid)?"
    r"(delta|theta|alpha|beta|gamma)|attention|meditat|mellow|concentrat|blink|clench|hypno",
    "time": r"time|stamp|clock|\b(ts|date|secs?|seconds|elapsed|epoch)\b",
    "counter": r"count|packet|package|\b(index|idx|cnt|seq|sequence|frame)\b"
    r"|\bn?samples?( (id|no|num\w*))?$",
    "eog": r"eog|^[hv]eo[a-z]?\b|^(loc|roc|[hv]eye|e [12] [am] [12])\b",
    "ecg": r"e[ck]g",
    "meg": r"^(meg\b|m[lrz][cfopt] \d\d|(mega?)?(grad|planar|axial)\b|megmag)",
    "emg": r"emg|\b(chin|leg|subm\w*|tib\w*)\b",
    "stim": r"^(status|trig|sti\b|stim|event|ttl|trg)|marker|trigger",
    "motion": r"\b(acc|gyr|magnet|quat|orient)|\b(mag|mot|imu|[agm][xyz]|yaw|roll|pitch|activity)"
    r"\b|^[xyz]( dir| axis)?$|motion|movem|positi|postur|actigr|speed|steer",
    "breathing": r"resp|breath|flow|snor|thor|abdo|nasal|cannula|effort|\b(chest|abd|rsp|co 2)\b",
    "temperature": r"temp(?!oral)|therm",
    "pulse": r"puls|plet|ppg|heart|oxi|optic|\b(s[pa] ?o 2|bvp|hrv?|pr|ibi|bpm|nirs|ir)\b",
    "skin": r"gsr|\b(eda|sc[lr]?)\b|skin|conduct",
    "gaze": r"gaze|pupil|\beye ",
    "auxiliary": r"\b(aux|erg|ergo|analog|digital|other|drl|cms|gnd|ground|mic|audio|sound|light"
    r"|photo\w*|diode|sync|ambient|bip)\b",
}
_EAR = re.compile(r"[am][12]|ref|(left |right )?mastoid\w*", re.IGNORECASE)
_OTHER_UNITS = re.compile(
    r"%|m?g|bpm|1/min|hz|m?s|sec|(°|deg\w*|rad)\s*([cf]|/s\w*)?|celsius|[uµμ]?(s|mho|t)|"
    r"(micro)?siemens|[km]?ohms?|m/s\S*|db|lux|[cm]m(hg|h2o)?|k?pa|mbar|l/(min|s)|boolean|nm|"
    r"[fp]?t/c?m|[fp]t",
    re.IGNORECASE,
)
_MNE_TYPES = ("bad", "excluded", "misc", "eog", "ecg", "emg", "stim")
_NUMBERED = re.compile(r"(.*?)\d+")
_GENERIC = re.compile(r"(ch|chan|channel|e|el|electrode|raw|col|column)?[\s_.#-]*", re.IGNORECASE)
_EXTERNAL = re.compile(r"(\d-)?exg?[\s_]*(channel)?[\s_]*\d+", re.IGNORECASE)
# Up to this many channels with names that say nothing are taken for sensors beside the EEG.
_FEW_OTHERS = 8
_FAMILY = 4
# From the nearest to the eyes to the farthest.
_FRONTAL = (r"fp[12z]", r"af[78]", r"af[34z]", r"f(7|8|9|10)")


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Return the 10-05 positions on a sphere, in metres: x to the right, y forward, z up."""
    import mne

    return dict(mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"])


@cache
def _spellings() -> dict[str, str]:
    return {name.casefold(): name for name in standard_positions()} | _OLD_NAMES


def bare(name: str) -> str:
    return _SUFFIX.sub("", _PREFIX.sub("", name.strip()).rstrip(". "))


def standard_name(name: str) -> str:
    """Return the 10-05 spelling of a name, or else the name as it is.

    >>> [standard_name(name) for name in ("EEG FP1-REF", "Cz..", "T3", "ch7")]
    ['Fp1', 'Cz', 'T7', 'ch7']
    """
    return _spellings().get(bare(name).casefold(), name.strip())


def has_position(name: str) -> bool:
    return standard_name(name) in standard_positions()


def _derivation(name: str) -> tuple[str, str] | None:
    """Return the two sites of a name like `EEG Fp1-CPz`."""
    match = _PAIR.fullmatch(bare(name))
    if match and has_position(match[1]) and has_position(match[2]):
        return standard_name(match[1]), standard_name(match[2])
    return None


def _bank_names(names: Sequence[str]) -> set[str]:
    """Return the names that number a cap's bundles of wires, as BioSemi's A1 to D32 do."""
    found = {name: match for name in names if (match := _BANK.fullmatch(bare(name)))}
    only = sum(each[1] in "ABCD" and not has_position(name) for name, each in found.items())
    return set(found) if only >= _BANK_ONLY else set()


def sites(names: Sequence[str]) -> dict[str, str]:
    """Return the 10-05 site of each channel of a montage that has one. A pair's is its first.

    >>> sites(["T3", "Fpz-Cz", "ch7"])
    {'T3': 'T7', 'Fpz-Cz': 'Fpz'}
    """
    banked = _bank_names(names)
    found = {name: (_derivation(name) or (standard_name(name),))[0] for name in names}
    return {
        n: site for n, site in found.items() if site in standard_positions() and n not in banked
    }


def frontal_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return the row of electrodes that is nearest to the eyes, of those that a montage has."""
    for pattern in _FRONTAL:
        row = tuple(name for name in names if re.fullmatch(pattern, name, re.IGNORECASE))
        if row:
            return row
    return ()


def upright_eog(names: Sequence[str]) -> list[str]:
    """Return the EOG channels that are named as vertical, or else those not named as horizontal."""
    vertical = [name for name in names if re.search(r"(?i)v.?eo|eog.?v|vert|[ud]$|up|down", name)]
    return vertical or [name for name in names if not re.search(r"(?i)h.?eo|eog.?h|hor", name)]


def is_vertical_pair(names: Sequence[str]) -> bool:
    """Tell whether two channels lie above and below an eye, so that their difference counts."""
    return len(names) == 2 and all("v" in name.casefold() for name in names)


def channel_key(name: str) -> str:
    """Return the form in which names are compared."""
    return standard_name(name).casefold()


def match_channels(wanted: Sequence[str], present: Sequence[str], source: str) -> list[int]:
    """Locate channels by name, in any order and spelling, or refuse by name."""
    keys = [channel_key(name) for name in present]
    # A model may know its channels with their common reference, as Fp1-CPz.
    short = _without_common_reference(wanted)
    picks, missing = [], []
    for name in wanted:
        key = channel_key(name)
        if key not in keys and name in short:
            key = channel_key(short[name])
        if name in present:
            picks.append(present.index(name))
        elif keys.count(key) == 1:
            picks.append(keys.index(key))
        else:
            missing.append(name)
    if missing:
        raise InputError(
            f"{source} lacks channels that are needed: {shortlist(missing, 32)}. It has "
            f"{shortlist(present, 12)}. Rename them, or train on the channels that it has."
        )
    return picks


@dataclass(frozen=True)
class Channel:
    """What a file says of a channel. `kind` is `eeg` also where the format has no types."""

    name: str
    kind: str = "eeg"
    unit: str = ""
    sfreq: float | None = None


@dataclass(frozen=True)
class Identified:
    """`assumed` are the channels that were taken as EEG for lack of any evidence."""

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    assumed: tuple[str, ...] = ()


def kind_by_name(name: str) -> str:
    """Return what a name says that a channel is, if not EEG.

    >>> [kind_by_name(name) for name in ("CQ_AF3", "PulseRate", "EEG.Counter", "AF3", "ch1")]
    ['quality', 'pulse', 'counter', '', '']
    """
    if has_position(name) or _derivation(name):
        return ""
    for form in (name.strip(), bare(name)):
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", form)
        for spelling in (parted, form):
            words = " ".join(re.findall(r"[^\W_]+", spelling.casefold()))
            for kind, pattern in _BY_WORDS.items():
                if re.search(pattern, words):
                    return kind
    return "reference" if _EAR.fullmatch(bare(name)) or _EAR.fullmatch(name.strip()) else ""


def stated_kind(stated: str) -> str:
    """Return the kind for a type as a stream spells it. One that says nothing counts as EEG."""
    word = stated.strip().casefold()
    return word if word in _MNE_TYPES else kind_by_name(stated) or "eeg"


def identify(channels: Sequence[Channel], eeg: Sequence[str] | None = None) -> Identified:
    """Give standard names and true types. `eeg` is the user's own list, which settles it."""
    names = [each.name.strip() for each in channels]
    banked = _bank_names(names)
    fastest = max((each.sfreq or 0 for each in channels), default=0)
    kinds = [_own_kind(each, each.name.strip() in banked, fastest) for each in channels]
    if "eeg" not in kinds:  # Some programs call every channel misc.
        kinds = [
            "eeg" if kind == "misc" and has_position(name) else kind
            for name, kind in zip(names, kinds, strict=True)
        ]
    candidates = [name for name, kind in zip(names, kinds, strict=True) if kind == "eeg"]
    short = _without_common_reference(candidates)
    if len(short) < 2:
        short = {}
    if eeg is None:
        chosen, assumed = _by_montage(candidates, banked)
    else:
        keys = set(map(channel_key, eeg))
        chosen = {n for n in names if keys & {channel_key(n), channel_key(short.get(n, n))}}
        assumed = []
    for index, name in enumerate(names):
        if name in chosen and kinds[index] != "excluded" and (eeg or kinds[index] == "eeg"):
            kinds[index] = "eeg"
        elif kinds[index] == "eeg":
            kinds[index] = "unknown" if eeg is None else "excluded"
    renamed = [
        short.get(name) or standard_name(name) if name in chosen or name in candidates else name
        for name in names
    ]
    # Two channels that would share a standard name keep their own.
    pairs = zip(names, renamed, strict=True)
    unique = [old if renamed.count(new) > 1 else new for old, new in pairs]
    return Identified(tuple(unique), tuple(kinds), tuple(assumed))


def channel_notes(found: Identified, *, typed: bool) -> list[str]:
    """Say what was assumed. A `typed` file's own word that a channel is EEG is no assumption."""
    if typed or not found.assumed:
        return []
    return [
        f"Their names don't say what these channels are, and they are taken as EEG: "
        f"{shortlist(found.assumed, 8)}. If some are not, list the EEG as data.eeg=[...] (eeg= "
        "for one file or stream)."
    ]


def _own_kind(channel: Channel, banked: bool, fastest: float) -> str:
    """Return `eeg` unless something about this channel alone speaks against it."""
    by_name = "" if banked else kind_by_name(channel.name)
    if channel.kind != "eeg":
        vague = channel.kind == "misc" or channel.kind not in _MNE_TYPES
        return by_name if vague and by_name else channel.kind
    if by_name:
        return by_name
    if channel.sfreq is not None and channel.sfreq < min(_SLOWEST_EEG_HZ, fastest):
        return "slow"
    if _OTHER_UNITS.fullmatch(channel.unit.strip()) and not has_position(channel.name):
        return "auxiliary"
    return "eeg"


def _by_montage(names: list[str], banked: set[str]) -> tuple[set[str], list[str]]:
    """Return the EEG among the channels that could be, and which of those are only assumed."""
    placed = [n for n in names if n in banked or has_position(n) or _derivation(n)]
    if 2 * len(placed) > len(names):
        return set(placed), []
    certain = [n for n in names if n in placed or "eeg" in n.casefold()]
    external = [n for n in names if _EXTERNAL.fullmatch(n)]
    rest = [n for n in names if n not in certain and n not in external]
    numbered = _families(rest)
    unclear = [n for n in rest if n not in numbered]
    if len(numbered) <= len(certain):
        numbered, unclear = [], rest
    if not (certain or numbered):  # EXG is the EEG of OpenBCI, and the extras of BioSemi.
        certain = external
    known = len(certain) + len(numbered)
    if known and len(unclear) <= max(known, _FEW_OTHERS * bool(certain)):
        unclear = []
    return {*certain, *numbered, *unclear}, [n for n in names if n in numbered or n in unclear]


def _families(names: list[str]) -> list[str]:
    """Return the names that count through electrodes, as ch1, ch2 and E1, E2 do."""
    stems = {name: match[1] for name in names if (match := _NUMBERED.fullmatch(name))}
    sizes = Counter(stems.values())
    return [n for n, stem in stems.items() if _GENERIC.fullmatch(stem) or sizes[stem] >= _FAMILY]


def _without_common_reference(names: Sequence[str]) -> dict[str, str]:
    """Return the sites of channels like Fp1-CPz, if they all have the same second half."""
    pairs = {name: pair for name in names if (pair := _derivation(name))}
    if len({reference for _, reference in pairs.values()}) > 1:
        return {}
    return {name: site for name, (site, _) in pairs.items()}
