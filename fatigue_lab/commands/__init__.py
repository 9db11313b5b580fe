"""The table of commands. Each is the module of its name, whose docstring opens its `--help`.

A module's `main(request, terminal)` returns the exit status. This file imports nothing heavy.
"""

from typing import NamedTuple

RUN_KEYS = ("run", "trust")
GRID_KEYS = (*RUN_KEYS, "nested")
AUDIT_KEYS = (*RUN_KEYS, "permutations")
SWEEP_KEYS: tuple[str, ...] = ("sweep", "study", "storage", "nested", "trust")
SWEEP_KEYS += ("n_trials", "sampler", "pruner", "space", "objectives")


class Command(NamedTuple):
    """`config` is the file in conf/ that its settings start from, if it composes any.

    If its `own_keys` beside those settings are given, it takes Hydra's flags, and slips are refused
    before the numerical libraries load. It starts `workers` early, and may take `-m` for a `grid`.
    """

    job: str
    config: str = ""
    own_keys: tuple[str, ...] | None = None
    workers: bool = False
    grid: bool = False


COMMANDS = {
    "run": Command(
        "cross-validate a configuration, or a grid with -m",
        "_run",
        RUN_KEYS,
        workers=True,
        grid=True,
    ),
    "inspect": Command("show what is in the data, before any training", "_run", ()),
    "sweep": Command("search settings with Optuna", "_sweep", SWEEP_KEYS, workers=True),
    "audit": Command("tell how far a score can be trusted", "_run", AUDIT_KEYS, workers=True),
    "explain": Command("show what a configuration's models rely on", "_run", RUN_KEYS, True),
    "ui": Command("open MLflow's UI on the tracked runs"),
    "runs": Command("list, filter and sort the tracked configurations"),
    "compare": Command("rank tracked runs and test their differences"),
    "export": Command("register a model and write it as a folder that stands alone"),
    "predict": Command("apply a model along a recording, or score it on labelled data", "_run"),
    "serve": Command("answer predictions over HTTP"),
    "index": Command("follow fatigue over time, on a file or a live stream", "_index", (), True),
    "reproduce": Command("make a paper's tables and figures from the data", "_run", workers=True),
    "simulate": Command("write the simulated study as files with a manifest", "_run"),
}
