"""Settings from Hydra's groups, a saved file or a stored run, and overrides."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast, get_args

import yaml
from hydra import version
from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from fatigue_lab.config.estimators import TARGET, make_importable, named_code
from fatigue_lab.config.hydra_node import HydraNode
from fatigue_lab.config.names import keep_as_text, quoted_in_yaml
from fatigue_lab.config.overrides import (
    Axis,
    Changes,
    Deletion,
    escaped,
    interpolates,
    literal_text,
    nest,
    parse_overrides,
    spell,
)
from fatigue_lab.config.schema import ADAPTABLE, EXECUTION, Settings, flatten
from fatigue_lab.config.trust import Limits, code_settings, is_own, limited, texts_in
from fatigue_lab.config.validation import validate
from fatigue_lab.data.readers.tables import yaml_text
from fatigue_lab.errors import InputError, shortlist, suggest
from fatigue_lab.private.hydra import config_loader

GROUPS = ("data", "band", "pipeline", "classifier", "cleaning", "recentre", "cv", "experiment")
# It is in no defaults list, so that an experiment of the user's can have it in its own.
PREPROCESSING = "preprocessing"
_EDGES = re.compile(r"(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)")
_ByChoices = dict[tuple[str, ...], dict[str, Any]]
_CONFIG_VERSION = 1
_NAMED_BY: tuple[str, ...] = (
    "signals",
    "pipeline",
    "preprocessing",
    "classifier",
    "band",
    "channels",
    "csp_pairs",
    "reference",
    "cleaning",
)
_NAMED_BY += ("recentre", "notch", "resample", "reject_uv", "epochs", "smoothing_s", "alarm")
_NAMED_BY += ("cv", "seed")
_PARAM = re.compile(r"\+*hydra\.sweeper\.params\.([^=]+)='?(.*?)'?")


def shipped(folder: str) -> Path:
    """Locate `conf` or `sweeps`: at the top of a checkout, or where a wheel puts them."""
    root = Path(__file__).parents[2]
    return (
        root / folder if (root / "conf/_run.yaml").exists() else root / "fatigue_lab_yaml" / folder
    )


def _edges(value: Any) -> tuple[float, float] | None:
    """Read a band given as [8, 13] or 8-13."""
    if isinstance(value, str) and (match := _EDGES.fullmatch(value)):
        return float(match[1]), float(match[2])
    if isinstance(value, list) and [type(each) in (int, float) for each in value] == [True, True]:
        return float(value[0]), float(value[1])
    return None


@contextmanager
def explained(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MissingMandatoryValue as error:
        key = error.full_key
        raise InputError(f"{key} is not set. Add {key}=... to the command.") from None
    except MissingConfigException as error:
        name = str(error.missing_cfg_file)
        hint = suggest(name.rpartition("/")[2], error.options) if error.options else ""
        raise InputError(f"{subject} refers to '{name}', which does not exist. {hint}") from None
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{subject} is not valid YAML: {cause}. Correct the file.") from None
    except (
        HydraException,
        OmegaConfBaseException,
        ValueError,
        RecursionError,
        AssertionError,
    ) as error:
        cause = " ".join(str(error.__cause__ or error).split("full_key")[0].split()).rstrip(".")
        raise InputError(f"{subject} can't be composed: {cause}. Correct the YAML.") from None


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        with explained(str(path)):
            values = OmegaConf.to_container(
                OmegaConf.load(io.StringIO(quoted_in_yaml(yaml_text(path))))
            )
    except OSError as error:
        cause = error.strerror or "it holds no settings"
        raise InputError(f"{path} can't be read ({cause}). Check the path.") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} holds a list. Write its settings as 'key: value' lines.")
    return cast(dict[str, Any], values)


def resolved(key: str, value: Any) -> Any:
    """Call the resolvers in a value that is no part of the composed settings."""
    setup_globals()
    if not interpolates(value):
        return value
    with explained(key):
        return OmegaConf.create({"value": value})["value"]


def to_yaml(values: dict[str, Any]) -> str:
    """Write settings as a file that `fatigue-lab run FILE` takes."""
    document = {"config_version": _CONFIG_VERSION} | literal_text(values)
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(document, Dumper=dumper, sort_keys=False, allow_unicode=True)


@cache
def _of_shipped(primary: str) -> tuple[_ByChoices, _ByChoices]:
    """Only a user's files can change, so a notebook's calls share what is composed without any."""
    return {}, {}


class Composer:
    """Builds settings from, in rising priority: groups, a saved file, and overrides.

    `options` are choices that no file holds, and `hydra` the overrides of Hydra's own settings.
    Hydra takes about 0.15 s for a composition, so each choice of groups is composed at most once.
    """

    def __init__(
        self,
        primary: str,
        config_dir: Path | None = None,
        file: Path | None = None,
        options: dict[tuple[str, str], dict[str, Any]] | None = None,
        hydra: Sequence[str] = (),
    ) -> None:
        if config_dir is not None and not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder. Check the path.")
        self.primary, self.config_dir = primary, config_dir
        self._options = dict(options or {})
        version.setbase("1.3")
        setup_globals()
        self.loader = config_loader(shipped("conf"), config_dir)
        folders = self.loader.get_group_options("", ObjectType.GROUP) if config_dir else ()
        self._groups = {*GROUPS, PREPROCESSING, *filter(self._is_users_group, folders)}
        self._spelt: dict[tuple[str, str], Any] = {}
        self._saved = read_yaml(file) if file else {}
        if self._saved.pop("config_version", _CONFIG_VERSION) != _CONFIG_VERSION:
            raise InputError(f"{file} was written by a later release. Upgrade Fatigue Lab.")
        if "defaults" in self._saved:
            raise InputError(
                f"{file} has a defaults list. Move it to DIR/experiment/NAME.yaml and run it with "
                "--config-dir DIR experiment=NAME, or choose groups as 'band: alpha'."
            )
        given = [*_as_overrides(self._saved.pop("hydra", {}), "hydra"), *hydra]
        # Hydra can't add to the params by an override while there are none.
        self._params = {found[1]: found[2] for each in given if (found := _PARAM.fullmatch(each))}
        self.hydra = [each for each in given if not _PARAM.fullmatch(each)]
        self._composed, self._nodes = ({}, {}) if config_dir or given else _of_shipped(primary)
        self._resolvers = OmegaConf.create()
        self._run_id: str | None = None
        self._early: dict[str, tuple[Settings, Limits | None]] = {}
        self.trust: tuple[str, ...] = ()

    def start_from(self, text: str, run_id: str) -> None:
        """Take a tracked run's settings in place of a saved file. Nothing in them is resolved."""
        with explained(f"Run {run_id}'s config.yaml"):
            document = yaml.safe_load(text)
        altered = InputError(f"Run {run_id}'s config.yaml has been altered. Choose another run.")
        if not isinstance(document, dict):
            raise altered
        stored = nest({str(key): value for key, value in document.items()}, {})
        if stored.pop("config_version", None) != _CONFIG_VERSION:
            raise InputError(f"Run {run_id} was written by a later release. Upgrade Fatigue Lab.")
        # A run stores neither where things go nor the name of any file of settings.
        scientific = stored.keys() <= Settings.model_fields.keys() - EXECUTION
        if not scientific or self._choices(stored) or stored.get("pipeline", {}).get("file"):
            raise altered
        self._saved = literal_text(stored, keep_escapes=True)
        self._run_id = run_id

    def _limits(self, changes: Changes, values: dict[str, Any]) -> Limits | None:
        """Return what the settings may build, if a store or a MOABB file wrote a part of them."""
        pipeline = values.get("pipeline")
        file = pipeline.get("file") if isinstance(pipeline, dict) else None
        if self._run_id is None and not file:
            return None
        if self._run_id is None:
            return Limits(f"pipeline.file={file}", self.trust, set(texts_in(values)))
        own = [self._groups_tree(self._chosen(changes)), changes]
        if is_own(self._saved):
            own += code_settings(self._saved)
        return Limits(f"Run {self._run_id}", self.trust, set(texts_in(own)))

    def _groups_tree(self, chosen: Changes) -> dict[str, Any]:
        return deepcopy(self._compose(self._in_files(chosen))) | literal_text(self._held(chosen))

    def parse(self, tokens: Sequence[str], keywords: Sequence[Axis] = ()) -> list[Axis]:
        given = (*keywords, *parse_overrides(tokens, self.loader))
        axes = list({axis.key: axis for axis in given}.values())
        return [
            Axis(axis.key, tuple(self.check_option(axis.key, value) for value in axis.values))
            if axis.key in self._groups
            else axis
            for axis in axes
        ]

    def values(self, changes: Changes) -> dict[str, Any]:
        """Return the resolved tree of settings."""
        saved, chosen = deepcopy(self._saved), self._chosen(changes)
        tree = self._groups_tree(chosen)
        for key, value in saved.items():
            if key in (*GROUPS, PREPROCESSING) and key not in chosen and "name" in value:
                tree[key] = value
            elif key not in chosen:
                nest({str(key): value}, tree)
        plain = {key: value for key, value in changes.items() if key not in self._choices(changes)}
        if "classifier._target_" in plain and TARGET not in tree["classifier"]:
            tree["classifier"] = {}  # The preset's arguments are those of its own class.
        for key, value in escaped(deepcopy(plain), [*tree, "hydra"]).items():
            if isinstance(value, Deletion):
                self._delete(key, value, tree)
            else:
                nest({key: value}, tree)
        keep_as_text(tree)
        found = self._resolved(tree, changes) if re.search(r"\$\{|\?\?\?", repr(tree)) else tree
        make_importable(named_code(found), filter(None, (Path(), self.config_dir)))
        return found

    def _resolved(self, tree: dict[str, Any], changes: Changes) -> dict[str, Any]:
        with explained("the settings"):
            config = OmegaConf.create(tree)
            if "${hydra" in repr(tree):
                config.hydra = self.whole(changes).hydra
            # `now` is the same for all configurations of a sweep.
            OmegaConf.copy_cache(self._resolvers, config)
            found = {key: _plain(config, key) for key in tree}
            OmegaConf.copy_cache(config, self._resolvers)
        return found

    def source_of(self, choice: str) -> Any:
        """Return the class of a data set's settings, if its file names one."""
        held = (
            self._options.get(("data", choice)) or self._compose((f"data={spell(choice)}",))["data"]
        )
        for kind in get_args(Settings.model_fields["data"].annotation):
            if held.get("source") in get_args(kind.model_fields["source"].annotation):
                return kind
        return None

    def hydra_node(self, changes: Changes) -> HydraNode:
        """Return what the chosen files and the overrides set of Hydra's own settings."""
        for token in self.hydra:
            key, _, value = token.lstrip("+").partition("=")
            options = self.loader.get_group_options(key) if "/" in key else [value]
            if key == "hydra/sweeper" and value not in options:
                raise InputError(f"{token} can't be used. For Optuna, run `fatigue-lab sweep`.")
            if key == "hydra/launcher" and value not in options:
                raise InputError(
                    f"{token} is not installed. {suggest(value, options)} The joblib and submitit "
                    "launchers come with: pip install '.[launchers]'"
                )
        overrides = (*self._in_files(self._chosen(changes)), *self.hydra)
        self._compose(overrides)
        self._compose(())
        node = HydraNode.of(self._nodes[overrides], self._nodes[()])
        return replace(node, params=node.params | self._params)

    def whole(self, changes: Changes) -> DictConfig:
        """Have Hydra compose everything, and make that the config of its `hydra:` resolver."""
        own = {key: each for key, each in changes.items() if key != "output_dir"}
        overrides = [*self.hydra, *self.hydra_overrides(own, forced=False)]
        try:
            config = self.loader.load_configuration(self.primary, overrides, RunMode.RUN)
        except HydraException:  # Some key is in no file.
            overrides = [*self.hydra, *self.hydra_overrides(own)]
            config = self.loader.load_configuration(self.primary, overrides, RunMode.RUN)
        if config.hydra.job.name == "UNKNOWN_NAME":
            config.hydra.job.name = "fatigue-lab"
        HydraConfig.instance().set_config(config)
        return config

    def settings(self, changes: Changes) -> Settings:
        """Return valid settings, whose estimators can be built."""
        early = self._early.pop(repr(changes), None)
        settings, limits = early or self._validated(changes)
        with limited(limits):
            settings.check_code()
        return settings

    def check_early(self, changes: Changes) -> None:
        """Do the part of `settings` that needs no numerical library, and keep it for that."""
        self._early[repr(changes)] = self._validated(changes)

    def _validated(self, changes: Changes) -> tuple[Settings, Limits | None]:
        values, defaults = self.values(changes), self._compose(())
        given = {str(key).partition(".")[0] for key in (*changes, *self._saved)}
        left = (key for key in set(ADAPTABLE) - given if values[key] == defaults[key])
        limits = self._limits(changes, values)
        with limited(limits):
            settings = validate(Settings, values)
        chosen = _chosen(values, defaults, changes)
        saved = (key for key in chosen if key.partition(".")[0] in self._saved)
        typed = (key for key, value in changes.items() if value not in (None, "none", "all"))
        misnamed = self._misnamed(changes, values)
        return settings.leaving(left, chosen, [*saved, *typed], misnamed), limits

    def _misnamed(self, changes: Changes, values: dict[str, Any]) -> dict[str, str]:
        """Return the choices whose files give them another choice's name, as a copied file does."""
        misnamed = {}
        for group, choice in self._chosen(changes).items():
            name = values[group].get("name") if isinstance(values.get(group), dict) else None
            differs = name not in (None, str(choice)) and f"{group}.name" not in changes
            if choice and differs and name in self.loader.get_group_options(group):
                misnamed[f"{group}={choice}"] = f"{group}={name}"
        return misnamed

    def hydra_overrides(self, changes: Changes, *, forced: bool = True) -> list[str]:
        """Spell changes so that Hydra composes them, as it does for a launcher's job."""
        chosen = {key: self._checked(key, each) for key, each in self._choices(changes).items()}
        held = self._held(chosen)
        return [*self._in_files(chosen)] + [
            f"{'++' * forced}{key}={spell(value)}"
            for key, value in escaped(changes, ()).items()
            if key not in chosen
            and key.partition(".")[0] not in held
            and not isinstance(value, dict | Deletion)
        ]

    def check_option(self, group: str, value: Any) -> Any:
        """Return a choice as its file spells it, or refuse it."""
        if isinstance(value, dict) or (value is None and group not in GROUPS[:-1]):
            return value
        options = self.loader.get_group_options(group)
        if isinstance(value, Deletion):
            if group in GROUPS and group != "experiment" and "none" not in options:
                raise InputError(f"~{group} can't be left out. Choose one: {shortlist(options)}.")
            return "none" if group in GROUPS and group != "experiment" else None
        if group == "band" and str(value) not in options and (edges := _edges(value)):
            value = "-".join(f"{each:g}" for each in edges)
            self._options[group, value] = {"name": value, "low": edges[0], "high": edges[1]}
        if (group, str(value)) in self._options:
            return value
        if isinstance(value, list):
            bank = " One band is band=[8,13], and several in one model a bank: band=three_bands."
            raise InputError(
                f"{group} takes one choice. To compare several, use -m "
                f"{group}={','.join(map(str, value))}.{bank if group == 'band' else ''}"
            )
        nested = "/" in str(value) and self.loader.repository.config_exists(f"{group}/{value}")
        if str(value) in options or nested:
            return value
        alike = [each for each in options if each.casefold() == str(value).casefold()]
        if len(alike) != 1 or value is None:
            raise InputError(f"{group}={value} is not a choice. {suggest(value, options)}")
        return alike[0]

    def _checked(self, group: str, value: Any) -> Any:
        """Listing a group's files takes longer than a configuration's folds."""
        if (key := (group, repr(value))) not in self._spelt:
            self._spelt[key] = self.check_option(group, value)
        return self._spelt[key]

    def _is_users_group(self, folder: str) -> bool:
        reserved = ("hydra", "sweeps", *Settings.model_fields)
        return folder not in reserved and bool(self.loader.get_group_options(folder))

    def _choices(self, changes: Changes) -> Changes:
        return {k: v for k, v in changes.items() if k in self._groups and not isinstance(v, dict)}

    def _held(self, chosen: Changes) -> dict[str, dict[str, Any]]:
        pairs = ((group, str(value)) for group, value in chosen.items())
        return {pair[0]: self._options[pair] for pair in pairs if pair in self._options}

    def _in_files(self, chosen: Changes) -> tuple[str, ...]:
        """Spell the choices as overrides. A user's own group is added, unless a file lists it."""
        held = self._held(chosen)
        chosen = {group: value for group, value in chosen.items() if group not in held}
        overrides = sorted(f"{g}={spell(v)}" for g, v in chosen.items() if g in GROUPS)
        own = {group: value for group, value in chosen.items() if group not in GROUPS}
        if not own:
            return tuple(overrides)
        self._compose(tuple(overrides))
        listed = self._nodes[tuple(overrides)]["runtime"]["choices"]
        for group, value in own.items():
            if group in listed:
                overrides.append(f"{group}={spell(value)}")
            elif value:
                overrides.append(f"+{group}={spell(value)}")
        return tuple(overrides)

    def _compose(self, choices: tuple[str, ...]) -> dict[str, Any]:
        if choices not in self._composed:
            with explained(" ".join(choices) or "the config"):
                config = self.loader.load_configuration(self.primary, list(choices), RunMode.RUN)
            tree = cast(dict[str, Any], OmegaConf.to_container(config))
            self._nodes[choices] = tree.pop("hydra")
            for group, choice in self._nodes[choices]["runtime"]["choices"].items():
                if group in (*GROUPS, PREPROCESSING) and isinstance(tree.get(group), dict):
                    tree[group] = {"name": choice} | tree[group]
            self._composed[choices] = tree
        return self._composed[choices]

    def _chosen(self, changes: Changes) -> Changes:
        chosen = self._choices(self._saved) | self._choices(changes)
        return {group: self._checked(group, value) for group, value in chosen.items()}

    def _delete(self, key: str, deletion: Deletion, tree: dict[str, Any]) -> None:
        """A setting that every configuration has goes back to its default."""
        *parents, leaf = key.split(".")
        node: Any = tree
        default: Any = {k: v for k, v in self._compose(()).items() if k not in GROUPS}
        for part in parents:
            node = node.get(part) if isinstance(node, dict) else None
            default = default.get(part) if isinstance(default, dict) else None
        if not isinstance(node, dict) or node.get(leaf) is None:
            # Validation then tells an optional setting from a misspelt one.
            nest({key: None}, tree)
        elif deletion.only not in ("", "null", str(node[leaf]), spell(node[leaf])):
            raise InputError(f"~{key}={deletion.only}: it is {node[leaf]}. Write ~{key}.")
        elif isinstance(default, dict) and leaf in default:
            node[leaf] = deepcopy(default[leaf])
        else:
            del node[leaf]


def _plain(config: DictConfig, key: str) -> Any:
    if not OmegaConf.is_config(value := config[key]):
        return value
    return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)


def _as_overrides(node: Any, key: str) -> list[str]:
    if not isinstance(node, dict):
        return [f"++{key}={spell(node)}"]
    return [each for name, inner in node.items() for each in _as_overrides(inner, f"{key}.{name}")]


def _chosen(values: dict[str, Any], defaults: dict[str, Any], changes: Changes) -> dict[str, Any]:
    """Return the settings that name a run: those that differ from the defaults."""
    usual = dict(flatten(defaults))
    flat = dict(flatten({key: values[key] for key in _NAMED_BY if key in values}))
    chosen = {}
    for key, value in flat.items():
        group = key.partition(".")[0]
        # The settings that come with a chosen group go without saying, unless they were typed.
        implied = key != group and flat.get(group) != usual.get(group)
        worth_naming = key in changes or (key in usual and not implied)
        if worth_naming and value != usual.get(key):
            chosen[key] = value
    return chosen
