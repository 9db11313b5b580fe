"""The settings that each command takes, and how its `--help` shows them."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from pydantic import BaseModel

from fatigue_lab.config import options
from fatigue_lab.config.reference import Setting, choices_of, is_group, settings_of
from fatigue_lab.config.schema import Settings
from fatigue_lab.config.search import Search, SweepOptions
from fatigue_lab.config.signal_options import IndexSettings, PredictOptions
from fatigue_lab.errors import InputError, suggest

_WIDTH, _KEY_WIDTH = 100, 18


class Source(NamedTuple):
    """A model's settings, with the defaults of a `primary` file. `only` narrows them."""

    model: type[BaseModel]
    primary: str = ""
    only: str = ""

    def settings(self) -> list[Setting]:
        settings = settings_of(self.model, self.primary)
        return _under(settings, self.only.split()) if self.only else settings


_RUN = Source(Settings, "_run")
_OF_A_STUDY = "data target where epochs.offset_s seed experiment"
SOURCES = {
    "run": [_RUN, Source(options.RunOptions), Source(SweepOptions, only="nested")],
    "inspect": [_RUN],
    "sweep": [
        Source(SweepOptions),
        Source(Search),
        Source(options.RunOptions, only="trust"),
        Source(Settings, "_sweep"),
    ],
    "audit": [Source(options.AuditOptions), _RUN],
    "explain": [Source(options.RunOptions), _RUN],
    "ui": [Source(options.UiOptions)],
    "runs": [Source(options.RunsOptions)],
    "compare": [Source(options.CompareOptions)],
    "export": [Source(options.ExportOptions)],
    "predict": [Source(PredictOptions), Source(Settings, "_run", _OF_A_STUDY)],
    "serve": [Source(options.ServeOptions)],
    "index": [Source(IndexSettings, "_index")],
    "reproduce": [Source(options.ReproduceOptions), _RUN],
    "simulate": [Source(Settings, "_run", "data seed output_dir")],
}

# The settings that `--help` describes unasked.
_MAIN = {
    "run": "data data.manifest data.root target experiment signals band channels pipeline "
    "classifier cleaning cv run jobs output_dir",
    "inspect": "data data.manifest data.root data.pattern data.labels data.classes data.subjects "
    "target epochs.length_s output_dir",
    "sweep": "sweep n_trials study sampler pruner objectives nested storage",
    "audit": "run permutations trust jobs output_dir",
    "explain": "run trust data.subjects jobs output_dir",
    "ui": "port host browser tracking.experiment",
    "runs": "sort limit sweep filter tracking.experiment output_dir",
    "compare": "runs sweep filter baseline metric test tracking.experiment output_dir",
    "export": "name run sweep filter subject alias tracking.experiment output_dir",
    "serve": "model port host trust",
    "predict": "model input stream speed data trust step_s scale outlet jsonl output_dir",
    "index": "input stream data measure reference_s window_s step_s band threshold hold_s "
    "calibration name model",
    "reproduce": "paper data fatigue workload post_hoc output_dir",
    "simulate": "data.n_subjects data.blocks data.block_minutes data.fatigue_curve "
    "data.effect_scale seed output_dir",
}


def command_settings(command: str) -> list[Setting]:
    return [setting for source in SOURCES[command] for setting in source.settings()]


def settings_help(command: str) -> str:
    """Describe the main settings, and name the others."""
    settings = command_settings(command)
    keys = _MAIN[command].split()
    main = [setting for key in keys for setting in settings if setting.key == key]
    others = [setting.key.partition(".")[0] for setting in settings if setting not in main]
    lines = ["settings:", *map(_entry, main)]
    if others:
        lines.append(f"\nmore settings, which `fatigue-lab {command} --help NAME` describes:")
        lines.append(_wrapped(", ".join(dict.fromkeys(others)), "  ", "  "))
    return "\n".join(lines)


def topic_help(command: str, topics: Sequence[str]) -> str:
    """Describe the named settings with their parts, and each choice of a group."""
    settings = command_settings(command)
    parts = []
    for key in topics:
        named = _under(settings, [key])
        if not named:
            hint = suggest(key, [setting.key for setting in settings])
            raise InputError(f"'{key}' is not a setting of `{command}`. {hint}")
        parts.append("\n".join(["settings:", *map(_entry, named)]))
        if is_group(key) and named[0].choices:
            rows = [_row(choice.name, choice.summary) for choice in choices_of(key)]
            parts.append("\n".join([f"choices of {key}:", *rows]))
    return "\n\n".join(parts)


def _under(settings: Sequence[Setting], keys: Sequence[str]) -> list[Setting]:
    return [setting for setting in settings if any(map(setting.is_under, keys))]


def _entry(setting: Setting) -> str:
    text = setting.description
    if setting.kinds:
        text += f" For: {', '.join(setting.kinds)}."
    if setting.default == "required":
        text += " Required."
    elif setting.default:
        text += f" Default: {setting.default}."
    lines = [_row(setting.key, text)]
    if setting.choices:
        lines.append(_row("", f"Choices: {', '.join(setting.choices)}"))
    return "\n".join(lines)


def _row(name: str, text: str) -> str:
    return _wrapped(text, f"  {name}  ".ljust(_KEY_WIDTH), " " * _KEY_WIDTH)


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )
