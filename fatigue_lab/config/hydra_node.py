"""What a user has set under `hydra`, in a file or on the command line: used, or refused by name."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fatigue_lab.errors import InputError

_FILLED_IN = ("runtime.", "overrides.", "job.override_dirname", "job.config_name")
# These only name things, or turn off what is off here anyway.
_HARMLESS = ("job.name", "job.config.", "sweeper.max_batch_size", "sweeper._target_")
_OFF = ("job.chdir", "output_subdir", "verbose")
_NO_LOGS = ("none", "disabled")
_REMEDIES = {
    "searchpath": "Give the folder as --config-dir.",
    "launcher": "It applies to sweeps of classifiers only: add -m.",
    "help": "Leave it out.",
    "hydra_help": "Leave it out.",
}


class MultirunError(InputError):
    """The settings ask for a grid, and the command takes one configuration."""


@dataclass(frozen=True)
class HydraNode:
    """`changed` holds flat keys that differ from the defaults. `params` are a grid's overrides."""

    changed: dict[str, Any]
    params: dict[str, str]
    choices: dict[str, str]

    @classmethod
    def of(cls, node: dict[str, Any], defaults: dict[str, Any]) -> "HydraNode":
        usual = dict(_flat(defaults))
        changed = {
            key: value
            for key, value in _flat(node)
            if not key.startswith(_FILLED_IN) and value != usual.get(key)
        }
        prefix = "sweeper.params."
        params = {
            k.removeprefix(prefix): changed.pop(k) for k in [*changed] if k.startswith(prefix)
        }
        return cls(changed, params, node["runtime"]["choices"])

    def folder(self, *, sweeps: bool) -> str | None:
        folders = [self.changed.get(key) for key in ("run.dir", "sweep.dir")]
        return next(filter(None, folders[::-1] if sweeps else folders), None)

    def check(self, *, sweeps: bool) -> None:
        """Refuse whatever would have no effect."""
        if (sweeper := self.choices["hydra/sweeper"]) not in ("basic", "fatigue_lab"):
            raise InputError(
                f"hydra/sweeper={sweeper} can't be used. For Optuna, run `fatigue-lab sweep`."
            )
        if not sweeps and str(self.changed.get("mode")).endswith("MULTIRUN"):
            raise MultirunError("hydra.mode is MULTIRUN, which is for `run`. Add hydra.mode=RUN.")
        if self.params and not sweeps:
            raise InputError(
                "hydra.sweeper.params lists a grid, and this is a single run. Use `run -m`, or "
                "drop the grid with hydra.sweeper.params=null."
            )
        launches = self.choices["hydra/launcher"] != "basic"
        for key, value in self.changed.items():
            part = key.partition(".")[0]
            unused = (
                key in ("mode", "run.dir", "sweep.dir")
                or key.startswith(_HARMLESS)
                or (key in _OFF and not value)
                or self.choices.get(f"hydra/{part}") in _NO_LOGS
            )
            if unused or (sweeps and part == "launcher"):
                continue
            if part in _REMEDIES:
                shown = "hydra/launcher" if part == "launcher" else f"hydra.{key}"
                raise InputError(f"{shown} has no effect here. {_REMEDIES[part]}")
            if not (sweeps and (launches or (part == "callbacks" and not _per_job(key, value)))):
                raise InputError(
                    f"hydra.{key} acts on Hydra's jobs, and only a launcher starts those. Leave it "
                    "out, or use -m hydra/launcher=joblib."
                )


def _per_job(key: str, target: Any) -> bool:
    from hydra.experimental.callback import Callback

    from fatigue_lab.config.estimators import locate

    if not key.endswith("._target_"):
        return False
    callback = locate(target, f"hydra.{key}")
    hooks = ("on_job_start", "on_job_end")
    return any(
        getattr(callback, name, None) not in (None, getattr(Callback, name)) for name in hooks
    )


def _flat(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
