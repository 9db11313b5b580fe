"""The arguments of commands that compose a configuration."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fatigue_lab.errors import InputError

if TYPE_CHECKING:
    from fatigue_lab.config.compose import Composer
    from fatigue_lab.config.overrides import Axis


def add_config_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        *("--config-dir", "--config-path", "-cd", "-cp"),
        metavar="DIR",
        type=Path,
        help="a folder of your own YAML, such as DIR/band/NAME.yaml",
    )
    parser.add_argument(
        "--config-name", "-cn", metavar="NAME", help="start from the settings in DIR/NAME.yaml"
    )


def start_workers(arguments: Namespace) -> None:
    from fatigue_lab.search.processes import warm_up

    if not any(each == "jobs=1" or each.startswith("scheduler=") for each in arguments.overrides):
        warm_up()


class Request(NamedTuple):
    """`own` holds the command's own settings, and `hydra` the overrides meant for Hydra."""

    composer: "Composer"
    axes: "list[Axis]"
    own: dict[str, Any]
    hydra: list[str]


def compose(arguments: Namespace, primary: str, own_keys: Sequence[str] = ()) -> Request:
    """Sort the arguments. One that ends in .yaml and is no override is a file of settings."""
    from fatigue_lab.config.compose import Composer
    from fatigue_lab.config.overrides import single
    from fatigue_lab.config.schema import EXECUTION

    files, hydra, tokens = [], [], []
    for token in arguments.overrides:
        key, equals, value = token.lstrip("+").partition("=")
        if token.endswith((".yaml", ".yml")) and (not equals or Path(token).is_file()):
            files.append(Path(token))
        elif key in ("hydra.run.dir", "hydra.sweep.dir"):
            tokens.append(f"output_dir={value}")
        elif key.startswith(("hydra.", "hydra/")):
            hydra.append(token)
        else:
            tokens.append(token)
    if name := arguments.config_name:
        files.append((arguments.config_dir or Path()) / f"{name.removesuffix('.yaml')}.yaml")
    if len(files) > 1:
        raise InputError(f"{files[0]} and {files[1]} are both files of settings. Give one.")
    if hydra and primary != "_sweep":
        raise InputError(f"{hydra[0]} applies to sweeps of classifiers only. Leave it out.")
    composer = Composer(primary, arguments.config_dir, files[0] if files else None)
    axes = composer.parse(tokens)
    single([axis for axis in axes if axis.key.partition(".")[0] in EXECUTION], "Give one.")
    own = single([axis for axis in axes if axis.key in own_keys], "Give one.")
    for axis in axes:
        close = get_close_matches(axis.key, own_keys, n=1, cutoff=0.85)
        if close and axis.key not in own_keys:
            raise InputError(f"'{axis.key}' is not a setting. Did you mean '{close[0]}'?")
    return Request(composer, [axis for axis in axes if axis.key not in own], own, hydra)
