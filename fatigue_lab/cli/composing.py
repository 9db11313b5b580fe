"""The arguments of commands that compose a configuration."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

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


def compose(arguments: Namespace, primary: str) -> "tuple[Composer, list[Axis]]":
    """Return the composer and the overrides. An argument ending in .yaml is a saved file."""
    from fatigue_lab.config.compose import Composer

    saved = [
        each
        for each in arguments.overrides
        if each.endswith((".yaml", ".yml")) and ("=" not in each or Path(each).is_file())
    ]
    files = [Path(each) for each in saved]
    if name := arguments.config_name:
        files.append((arguments.config_dir or Path()) / f"{name.removesuffix('.yaml')}.yaml")
    if len(files) > 1:
        raise InputError(f"{files[0]} and {files[1]} are both files of settings. Give one.")
    composer = Composer(primary, arguments.config_dir, files[0] if files else None)
    return composer, composer.parse([each for each in arguments.overrides if each not in saved])
