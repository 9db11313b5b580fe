"""What a program can be written against: names, signatures, commands, flags and settings."""

import inspect
import io
import re
from contextlib import redirect_stdout, suppress
from functools import cached_property
from importlib import import_module
from typing import get_type_hints

import fatigue_lab
from fatigue_lab.cli.main import main
from fatigue_lab.commands import COMMANDS, SWEEP_KEYS
from fatigue_lab.config import options
from fatigue_lab.config.compose import GROUPS, shipped
from fatigue_lab.config.schema import Settings
from fatigue_lab.config.search import Search
from fatigue_lab.config.signal_options import IndexSettings, PredictOptions
from fatigue_lab.config.validation import _keys

MODULES = ("models", "dsp", "evaluation", "monitor")
_WITH_OPTIONS = ("Ui", "Compare", "Export", "Audit", "Reproduce", "Serve", "Runs")


def _public_objects():
    for name in MODULES:
        module = import_module(f"fatigue_lab.{name}")
        for exported in module.__all__:
            yield f"{name}.{exported}", getattr(module, exported)
    for exported in fatigue_lab.__all__:
        yield exported, getattr(fatigue_lab, exported)


def signatures():
    """Return each public callable's parameters, as [name, kind, default]."""
    found = {}
    for name, value in _public_objects():
        found[name] = _parameters(value)
        if inspect.isclass(value):
            found |= _members(name, value)
    # Users get these from functions, and never build them.
    for function in (fatigue_lab.run, fatigue_lab.load_model):
        returned = get_type_hints(function)["return"]
        found |= _members(f"{function.__name__}()", returned)
    return found


def _members(name, cls):
    members = {}
    for key, member in inspect.getmembers(cls):
        if key.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            members[f"{name}.{key}"] = []
        elif (getattr(member, "__module__", "") or "").startswith("fatigue_lab"):
            members[f"{name}.{key}"] = _parameters(member)
    return members


def _parameters(function):
    return [
        [each.name, each.kind.name, "" if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def words():
    """Return what can be typed, by where it is typed."""
    found = {"commands": list(COMMANDS), "settings of run": _keys(Settings)}
    found["settings of index"] = _keys(IndexSettings)
    found["settings of predict"] = _keys(PredictOptions)
    found["settings of sweep"] = [*SWEEP_KEYS, *_keys(Search)]
    for name in (*_WITH_OPTIONS, "Transfer"):
        found[f"settings of {name.lower()}"] = _keys(getattr(options, f"{name}Options"))
    for group in GROUPS:
        found[f"choices of {group}"] = [path.stem for path in (shipped("conf") / group).iterdir()]
    found["choices of sweep"] = [path.stem for path in shipped("sweeps").iterdir()]
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
            main([command, "--help"])
        flags = text.getvalue().partition("options:")[2].partition("\n\n")[0]
        found[f"flags of {command}"] = re.findall(r"(?<!\S)--?[a-z-]+", flags)
    return {place: sorted(set(each)) for place, each in found.items()}
