"""What settings are called in reports, and which of them tell runs apart."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

MAIN_SETTINGS = (
    "data",
    "target",
    "band",
    "pipeline",
    "channels",
    "csp_pairs",
    "classifier",
    "cleaning",
    "recentre",
    "cv",
)


_TITLES = {
    "band": "Band",
    "band.low": "Lower edge (Hz)",
    "band.high": "Upper edge (Hz)",
    "channels": "Electrodes",
    "csp_pairs": "CSP pairs",
    "cv": "Cross-validation",
    "cv.calibration_s": "Calibration of the new session (s)",
    "cv.train_s": "Training signal per class (s)",
    "data": "Data set",
    "epochs.length_s": "Window (s)",
    "epochs.step_s": "Step (s)",
    "notch": "Notch (Hz)",
    "pipeline": "Method",
    "reject_uv": "Rejection limit (µV)",
    "resample": "Sampling rate (Hz)",
    "smoothing_s": "Smoothing (s)",
}


def setting_title(key: str) -> str:
    words = key.removeprefix("pipeline.steps.").replace(".", " ").replace("_", " ")
    return _TITLES.get(key, words[:1].upper() + words[1:])


def is_of_data(key: str) -> bool:
    """Tell whether a setting says which recordings and labels are scored, and not how."""
    return key.partition(".")[0] in ("data", "target", "where") and key != "data.subjects"


def differing(params: Sequence[Mapping[str, str]]) -> list[str]:
    """Return the keys whose values differ, without those that follow from their group's choice."""
    keys = sorted(
        {key for each in params for key in each}, key=lambda k: (k not in MAIN_SETTINGS, k)
    )
    shown = []
    for key in keys:
        owner = key.partition(".")[0] if "." in key else ""
        pairs = {(each.get(owner), each.get(key)) for each in params}
        if len(pairs) > len({group for group, _ in pairs}):
            shown.append(key)
    return shown


def data_name(params: Mapping[str, str]) -> str:
    """A user's files go by their manifest, or by its folder if that says more."""
    path = PurePath(params.get("data.manifest") or params.get("data.root") or "files")
    if "data.table" in params:
        return PurePath(params["data.table"]).stem
    own = path.parent.name if path.stem.casefold() == "manifest" else path.stem
    return own or "files" if params["data"] in ("files", "bids") else params["data"]
