"""`--cfg` and `--info`: the settings that a command would run with."""

from argparse import Namespace
from typing import Any

import yaml
from omegaconf import OmegaConf

from fatigue_lab.commands import AUDIT_KEYS, GRID_KEYS, SWEEP_KEYS
from fatigue_lab.config.compose import Composer, explained, to_yaml
from fatigue_lab.config.hydra_node import MultirunError
from fatigue_lab.config.overrides import Changes, first_values, spell
from fatigue_lab.config.request import Request
from fatigue_lab.config.search import read_search
from fatigue_lab.config.signal_options import IndexSettings
from fatigue_lab.config.validation import validate
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.private import hydra
from fatigue_lab.tracking.query import from_run


def show(command: str, request: Request, flags: Namespace) -> int:
    composer, changes, remarks = _settings_of(command, request)
    if flags.cfg:
        tree = _tree(composer, changes, flags.cfg, flags.resolve)
        print(_as_yaml(tree, flags.cfg, flags.package, remarks), end="")
    else:
        composer.values(changes)
        overrides = [*composer.hydra, *composer.hydra_overrides(changes)]
        with explained("the settings"):
            hydra.show_info(composer.loader, flags.info, composer.primary, overrides)
    return 0


def _settings_of(command: str, request: Request) -> tuple[Composer, Changes, list[str]]:
    """The changes hold one value of each setting. The remarks say which others a sweep takes."""
    if command == "sweep":
        composer, axes, own = request.compose("_sweep", SWEEP_KEYS)
        _, search, fixed = read_search(composer, own, axes)
        if search.command == "index":
            composer = request.compose("_index", SWEEP_KEYS).composer
        return composer, fixed, [f"The study searches {', '.join(search.space)}."]
    if command == "index":
        composed = request.compose("_index")
        return composed.composer, composed.changes(), []
    if not request.multirun:
        try:
            composed = request.compose("_run", AUDIT_KEYS)
            return composed.composer, from_run(composed)[0] | composed.changes(), []
        except MultirunError:
            if command != "run":
                raise
    composed = request.compose("_sweep", GRID_KEYS)
    swept = [axis for axis in composed.axes if len(axis.values) > 1]
    remarks = [f"The first of {axis.key}={','.join(map(spell, axis.values))}" for axis in swept]
    return composed.composer, from_run(composed)[0] | first_values(composed.axes), remarks


def _tree(composer: Composer, changes: Changes, kind: str, resolve: bool) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    if kind != "job":
        with explained("hydra"):
            config = hydra.own_node(composer.whole(changes))
            tree = yaml.safe_load(OmegaConf.to_yaml(config, resolve=resolve))
    if kind == "hydra":
        return tree
    if composer.primary == "_index":
        return tree | validate(IndexSettings, composer.values(changes)).model_dump(mode="json")
    return tree | composer.settings(changes).model_dump(mode="json")


def _as_yaml(tree: dict[str, Any], kind: str, package: str | None, remarks: list[str]) -> str:
    if package is None or package == "_global_":
        text = yaml.safe_dump(tree, sort_keys=False) if kind == "hydra" else to_yaml(tree)
        return "".join(f"# {remark}\n" for remark in remarks) + text
    part: Any = tree
    for key in package.split("."):
        if not isinstance(part, dict) or key not in part:
            hint = suggest(key, part if isinstance(part, dict) else ())
            raise InputError(f"--package {package} is not in the settings. {hint}")
        part = part[key]
    if not isinstance(part, dict | list):
        return f"{part}\n"
    return f"# @package {package}\n{yaml.safe_dump(part, sort_keys=False)}"
