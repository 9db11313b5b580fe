"""What we need of Hydra that it doesn't offer in public.

`@hydra.main` and `hydra.compose` keep global state, serve one configuration, and can't start a
multirun from a program. So we hold Hydra's loader and its application object ourselves.
"""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.object_type import ObjectType
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from fatigue_lab.config.names import quoted_in_yaml
from fatigue_lab.data.readers.tables import yaml_text

_ENDINGS = (".yaml", ".yml")


def config_loader(built_in: Path, users: Path | None) -> ConfigLoaderImpl:
    """Return a loader that looks in the user's folder first."""
    search_path = create_config_search_path(f"file://{built_in}")
    if users is not None:
        SourcesRegistry.instance().register(_UserFolder)
        search_path.prepend("user", f"{_UserFolder.scheme()}://{users.absolute()}")
    return ConfigLoaderImpl(search_path)


def _application(loader: Any) -> Any:
    from hydra._internal.hydra import Hydra  # It takes a while, and a single run doesn't need it.

    return Hydra("fatigue-lab", loader)


def multirun(loader: Any, config: str, task: Any, overrides: list[str]) -> Any:
    return _application(loader).multirun(config, task, overrides, False)


def own_node(config: Any) -> Any:
    """Return Hydra's own settings, as its `--cfg hydra` shows them."""
    return _application(None).get_sanitized_hydra_cfg(config)


def show_info(loader: Any, what: str, config: str, overrides: list[str]) -> None:
    """Hydra prints `--info` through the root logger, which it would set up for good."""
    root = logging.getLogger()
    level, handlers, disabled = root.level, root.handlers[:], root.manager.disable
    logging.disable(logging.NOTSET)
    try:
        _application(loader).show_info(what, config, overrides)
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)
        logging.disable(disabled)


def completions(loader: Any, config: str, line: str) -> list[str]:
    """The public call reads the line from the environment, and knows of no command in it."""
    from hydra.plugins.completion_plugin import DefaultCompletionPlugin

    return DefaultCompletionPlugin(loader)._query(config, line)


class _UserFolder(FileConfigSource):
    """Hydra's own source reads only UTF-8, from files that end in .yaml."""

    @staticmethod
    def scheme() -> str:
        return "folder"

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._find(config_path)
        if path is None:
            return super().load_config(config_path)
        stream = io.StringIO(text := quoted_in_yaml(yaml_text(path)))
        stream.name = str(path)  # For the place of a syntax error.
        header = self._get_header_dict(text.lstrip("-\n")[:512])
        if config_path.startswith("experiment/"):  # No other package would make sense.
            header["package"] = header.get("package") or "_global_"
        config: Any = OmegaConf.load(stream)
        edges: Any = (
            OmegaConf.select(config, "band", throw_on_resolution_failure=False)
            if OmegaConf.is_dict(config)
            else []
        )
        if header.get("package") == "_global_" and OmegaConf.is_list(edges) and len(edges) == 2:
            low, high = edges
            config.band = {"name": f"{low}-{high}", "low": low, "high": high, "bank": None}
        return ConfigResult(self.provider, self.full_path(), config, header)

    def is_config(self, config_path: str) -> bool:
        return self._find(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        folder = Path(self.path, config_path)
        files = {each.stem for each in folder.iterdir() if each.suffix.casefold() in _ENDINGS}
        groups = {each.name for each in folder.iterdir() if each.is_dir()}
        wanted = {ObjectType.CONFIG: files, ObjectType.GROUP: groups, None: files | groups}
        return sorted(wanted[results_filter])

    def _find(self, config_path: str) -> Path | None:
        stem = Path(self.path, config_path.removesuffix(".yaml"))
        endings = (each for ending in _ENDINGS for each in (ending, ending.upper()))
        return next((p for each in endings if (p := Path(f"{stem}{each}")).is_file()), None)


@contextmanager
def failures_as_results() -> Iterator[None]:
    """The submitit launcher raises at the first job that died, and drops the others' results."""
    if find_spec("submitit") is None:
        yield
        return
    submitit = import_module("submitit")
    results = submitit.Job.results

    def or_failure(job: Any) -> list[JobReturn]:
        try:
            return results(job)
        except Exception as error:
            return [JobReturn(status=JobStatus.FAILED, _return_value=error)]

    submitit.Job.results = or_failure
    try:
        yield
    finally:
        submitit.Job.results = results
