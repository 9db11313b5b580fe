"""The `fatigue-lab` command: parse, hand over to a command's module, and report errors."""

import argparse
import ast
import atexit
import gc
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import NoReturn

from fatigue_lab import __version__
from fatigue_lab.cli import hydra_flags
from fatigue_lab.commands import COMMANDS, GRID_KEYS
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.inputs import recording_inputs

_NO_WORKERS = ("scheduler=", "input=", "stream=")
_HELP = ("-h", "--help")
_EXAMPLES = """examples:
  fatigue-lab run
  fatigue-lab run data=files data.manifest=study.csv band=alpha
  fatigue-lab ui

`fatigue-lab COMMAND --help` shows a command's settings."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 if all was done, 1 if only a part, 2 for bad input and 130 if interrupted."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with recording_inputs():
            return _dispatch(arguments)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted. The same command goes on from what is tracked.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        advice = "Check the path, its permissions and the free space."
        print(f"Error: {where}{error.strerror or error}. {advice}", file=sys.stderr)
        return 2


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in _HELP:
        listing = "\n".join(f"  {name:<11}{command.job}" for name, command in COMMANDS.items())
        print(
            "usage: fatigue-lab COMMAND [key=value ...]\n\nDetect mental fatigue and workload in "
            f"EEG, with every run tracked in MLflow.\n\ncommands:\n{listing}\n\n{_EXAMPLES}"
        )
        return 0
    if arguments[0] == "--version":
        print(f"fatigue-lab {__version__}")
        return 0
    if {*arguments} & {*hydra_flags.COMPLETION}:
        return hydra_flags.complete(arguments)
    name = arguments[0]
    if name not in COMMANDS:
        raise InputError(f"'{name}' is not a command. {suggest(name, COMMANDS)}")
    for place, word in enumerate(arguments):
        if word in _HELP:
            print(_help(name, arguments[place + 1 :]))
            return 0
    flags = _parser(name).parse_intermixed_args(hydra_flags.spelt_out(arguments[1:]))
    _prepare_process()
    return _run(name, flags)


def _help(name: str, following: Sequence[str]) -> str:
    """The names of settings can follow `--help`, to have those described."""
    from fatigue_lab.cli.help import settings_help, topic_help

    if topics := [word for word in following if re.fullmatch(r"[\w.]+", word)]:
        return topic_help(name, topics)
    # Importing the module for its docstring would make --help wait for the numerical libraries.
    source = files("fatigue_lab.commands").joinpath(f"{name}.py").read_text("utf-8")
    docstring = str(ast.get_docstring(ast.parse(source)))
    description, heading, examples = docstring.partition("examples:")
    parser = _parser(name)
    parser.description = description
    parser.epilog = f"{settings_help(name)}\n\n{heading}{examples}"
    return parser.format_help().rstrip()


def _parser(name: str) -> argparse.ArgumentParser:
    command = COMMANDS[name]
    parser = _Parser(
        prog=f"fatigue-lab {name}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(config_dir=None, config_name=None, multirun=False)
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="settings, as below")
    if command.config:
        parser.add_argument(
            *("--config-dir", "--config-path", "-cd", "-cp"),
            metavar="DIR",
            type=Path,
            help="a folder of your own YAML, such as DIR/band/NAME.yaml",
        )
        parser.add_argument(
            "--config-name", "-cn", metavar="NAME", help="start from the settings in DIR/NAME.yaml"
        )
    if command.grid:
        modes = parser.add_mutually_exclusive_group()
        modes.add_argument(
            "-m", "--multirun", action="store_true", help="run every combination of key=a,b,c"
        )
        modes.add_argument("-r", "--run", action="store_true", help=argparse.SUPPRESS)
    if command.own_keys is not None:
        hydra_flags.add_hydra_flags(parser)
    return parser


def _run(name: str, flags: argparse.Namespace) -> int:
    """Each import waits until it is needed, so that a slip is refused at once."""
    from fatigue_lab.config.request import Request
    from fatigue_lab.parallel.processes import warm_up

    command = COMMANDS[name]
    request = Request(flags.overrides, flags.config_dir, flags.config_name, multirun=flags.multirun)
    if hydra_flags.shows(flags):
        from fatigue_lab.cli.describe import show

        return show(name, request, flags)
    if request.multirun:
        request.check("_sweep", GRID_KEYS)
    elif command.own_keys is not None and command.config != "_index":
        request.check(command.config, command.own_keys)
    alone = any(token == "jobs=1" or token.startswith(_NO_WORKERS) for token in request.tokens)
    if command.workers and not alone:
        warm_up()
    from fatigue_lab.reports.terminal import Terminal

    return import_module(f"fatigue_lab.commands.{name}").main(request, Terminal())


def _prepare_process() -> None:
    # Work is parallel over subjects, so more BLAS threads would only oversubscribe the cores.
    for name in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{name}_NUM_THREADS", "1")
    # Imports make a million lasting objects, which the default threshold has scanned over and over.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.disable(logging.ERROR)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # A scheduler's or a supervisor's SIGTERM gets the same clean stop as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
