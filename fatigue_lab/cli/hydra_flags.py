"""Hydra's flags that show a configuration in place of running it, and tab completion."""

import os
import re
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from fatigue_lab.commands import COMMANDS
from fatigue_lab.errors import InputError

_KINDS = {
    "cfg": ("job", "hydra", "all"),
    "info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}
_FLAGS = {"--cfg": "cfg", "-c": "cfg", "--info": "info", "-i": "info"}
_REFUSED = {
    "--hydra-help": "`--help` lists the flags, and docs/settings.md what Hydra does here.",
    "--experimental-rerun": "It loads a pickle. Give the run's config.yaml, or run=ID.",
}
COMPLETION = ("--shell-completion", "-sc")
_BASH = """_fatigue_lab() {
  local line="${COMP_LINE:0:$COMP_POINT}" IFS=$'\\n'
  COMPREPLY=($(COMP_LINE="$line" "${COMP_WORDS[0]}" -sc query=SHELL 2>/dev/null))
}
complete -o nospace -o default -F _fatigue_lab fatigue-lab"""
_SCRIPTS = {
    "install=bash": _BASH.replace("SHELL", "bash"),
    "install=zsh": "autoload -Uz bashcompinit && bashcompinit\n" + _BASH.replace("SHELL", "zsh"),
    "install=fish": "complete -c fatigue-lab -f -a "
    "'(env COMP_LINE=(commandline -cp) fatigue-lab -sc query=fish 2>/dev/null)'",
    "uninstall=bash": "complete -r fatigue-lab",
    "uninstall=zsh": "complete -r fatigue-lab",
    "uninstall=fish": "complete -e -c fatigue-lab",
}


def add_hydra_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cfg", "-c", choices=_KINDS["cfg"], help="print the settings and stop; job if left out"
    )
    parser.add_argument("--package", "-p", metavar="KEY", help="with --cfg: only this part")
    parser.add_argument("--resolve", action="store_true", help=SUPPRESS)
    parser.add_argument(
        *("--info", "-i"),
        choices=_KINDS["info"],
        metavar="WHAT",
        help="show how Hydra composes them",
    )


def spelt_out(arguments: list[str]) -> list[str]:
    """Give `--cfg` and `--info` their default, so that they don't take an override for it."""
    spelt = []
    for word, following in zip(arguments, [*arguments[1:], ""], strict=False):
        if word in _REFUSED:
            raise InputError(f"{word} is not supported. {_REFUSED[word]}")
        bare = word in _FLAGS and not re.fullmatch(r"[a-z][a-z-]*", following)
        spelt += [word, _KINDS[_FLAGS[word]][0]] if bare else [word]
    return spelt


def shows(arguments: Namespace) -> bool:
    flags = vars(arguments)
    if (flags.get("package") or flags.get("resolve")) and not (flags["cfg"] or flags["info"]):
        raise InputError("--package and --resolve go with --cfg. Add it.")
    return bool(flags.get("cfg") or flags.get("info"))


def complete(arguments: Sequence[str]) -> int:
    """Hydra's own shell scripts allow no command before the settings, so these are ours."""
    asked = next((word for word in arguments if "=" in word), "")
    if asked in _SCRIPTS:
        print(_SCRIPTS[asked])
    elif asked.startswith("query="):
        for match in _matches(os.environ.get("COMP_LINE", "")):
            # Bash takes what follows the = for a word of its own.
            print(match.rpartition("=")[2] or match if asked == "query=bash" else match)
    else:
        raise InputError(
            '--shell-completion takes install= with bash, zsh or fish, as in: eval "$(fatigue-lab '
            '-sc install=bash)"'
        )
    return 0


def _matches(line: str) -> list[str]:
    _, *words = re.split(r"\s+", line.lstrip())
    if len(words) < 2:
        return [f"{name} " for name in COMMANDS if name.startswith("".join(words))]
    if words[0] not in COMMANDS or not COMMANDS[words[0]].config or words[-1].startswith("-"):
        return []
    from fatigue_lab.config.compose import GROUPS, Composer
    from fatigue_lab.private.hydra import completions

    pairs = pairwise(words[:-1])
    folders = [Path(b).expanduser() for a, b in pairs if a in ("--config-dir", "-cd")]
    composer = Composer(COMMANDS[words[0]].config, next(iter(folders), None))
    chosen = [word for word in words[1:-1] if word.partition("=")[0] in GROUPS]
    return completions(composer.loader, composer.primary, " ".join([*chosen, words[-1]]))
