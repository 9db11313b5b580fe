"""Models and calibrations in the store: registering them, finding them and loading them."""

import re
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from fatigue_lab.config.estimators import make_importable
from fatigue_lab.errors import InputError, cause_of, shortlist, suggest
from fatigue_lab.hashing import digest
from fatigue_lab.inputs import note_input
from fatigue_lab.monitor.calibration import Calibration
from fatigue_lab.portable.estimators import MODEL_FILE, NotTrustedError
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.trust import is_trusted, trusted_by_environment
from fatigue_lab.stages.own_files import module_file, module_name, module_text
from fatigue_lab.stages.provenance import source_digest
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.model_folder import exported_cautions
from fatigue_lab.tracking.query import (
    children,
    experiments,
    get_run,
    own_run,
    read_artifact,
    read_bytes,
)
from fatigue_lab.tracking.records import MODEL_PATH, Files, write_files
from fatigue_lab.tracking.store import Store
from fatigue_lab.wording import ADAPTED

_LARGEST_FILE = 500 * 2**20
_REGISTRY_EXPERIMENT = "fatigue-lab registry"
_CALIBRATION = "calibration"


def model_location(store: Store, run: Any) -> str:
    """Return where a subject's model is or, for a configuration, its model of everyone."""
    if why := run.data.tags.get(tags.NO_MODEL):
        remedy = "Change that, and run it again."
        if run.data.tags[tags.KIND] == tags.CONFIGURATION:
            remedy += " Or take one subject's model, as with export's subject=NAME."
        raise InputError(f"Run {run.info.run_id} has no model: {why}. {remedy}")
    if tags.OF_EVERYONE in run.data.tags:
        return f"{run.info.artifact_uri}/{MODEL_PATH}"
    if not (run.outputs and run.outputs.model_outputs):
        raise InputError(
            f"Run {run.info.run_id} has no model. Choose a subject's run from scores.csv."
        )
    with store.explained():
        model_id = run.outputs.model_outputs[0].model_id
        if store.local and (location := store.local.model_location(model_id)):
            return location
        return str(store.client.get_logged_model(model_id).artifact_location)


def register(
    store: Store,
    name: str,
    run_id: str,
    files: Files,
    description: str,
    own_tags: dict[str, str],
    alias: str | None = None,
) -> str:
    """Return the version of `name` that came from a run, adding it if there is none.

    It gets a copy of the files in an experiment of its own, so that it outlives the run.
    """
    client, experiment = store.client, store.experiment(_REGISTRY_EXPERIMENT)
    with store.explained(), store.lock("registry"):
        if not _exists(store, name):
            client.create_registered_model(name, description="From Fatigue Lab.")
        earlier = store.paged(client.search_model_versions, f"run_id = '{run_id}'")
        if (version := next((each for each in earlier if each.name == name), None)) is None:
            title = re.sub(r"""[/:.%"']""", "-", name)
            copy = client.create_logged_model(experiment.experiment_id, title, tags=own_tags)
            with tempfile.TemporaryDirectory() as folder:
                write_files(Path(folder), files)
                client.log_model_artifacts(copy.model_id, folder)
            client.finalize_logged_model(copy.model_id, "READY")
            source, text = f"models:/{copy.model_id}", description[:5000]
            version = client.create_model_version(
                name, source, run_id, own_tags, description=text, model_id=copy.model_id
            )
        if alias:
            client.set_registered_model_alias(name, alias, version.version)
    return str(version.version)


def _exists(store: Store, name: str) -> bool:
    from mlflow.exceptions import MlflowException

    try:
        store.client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return False
    return True


def _location_of(store: Store, reference: str) -> str:
    """Return where the files of a run's, a logged or a registered model are."""
    if not reference.startswith("models:/"):
        run = own_run(store, reference.removeprefix("runs:/").partition("/")[0])
        subjects = children(store, run) if run.data.tags[tags.KIND] == tags.CONFIGURATION else []
        if len(subjects) == 1 and tags.OF_EVERYONE not in run.data.tags:
            run = subjects[0]
        return model_location(store, run)
    if re.fullmatch("models:/m-[0-9a-f]{32}", reference):
        with store.explained():
            model = store.client.get_logged_model(reference.removeprefix("models:/"))
            return str(model.artifact_location)
    version, location = _registered(store, "model", reference)
    if version.tags.get(tags.KIND) == _CALIBRATION:
        raise InputError(f"model={reference} is an index's. Pass it as calibration= instead.")
    return location


def _registered(store: Store, key: str, reference: str) -> tuple[Any, str]:
    """Return the version that a name leads to, as MLflow resolves it, and where its files are."""
    experiments(store)
    name, separator, wanted = re.split(r"([/@]|$)", reference.removeprefix("models:/"), maxsplit=1)
    client = store.client
    with store.explained():
        if not name or not _exists(store, name):
            known = [each.name for each in store.paged(client.search_registered_models)]
            hint = suggest(name, known) if known else "`export` and `index` register under name=."
            raise InputError(f"{key}={reference}: no model '{name}' is registered. {hint}")
        registered = client.get_registered_model(name)
        stages = {
            each.current_stage.casefold(): each.version for each in registered.latest_versions
        }
        newest = max(map(int, stages.values()), default=0)
        if separator == "@" and wanted.casefold() != "latest":
            if wanted not in registered.aliases:
                hint = (
                    f"Choose from: {shortlist(registered.aliases)}."
                    if registered.aliases
                    else f"Set one with `export alias=`, or use models:/{name}/latest."
                )
                raise InputError(f"{key}={reference}: there is no such alias. {hint}")
            wanted = registered.aliases[wanted]
        number = str((stages | {"": newest, "latest": newest}).get(str(wanted).casefold(), wanted))
        if not number.isdecimal() or not 1 <= int(number) <= newest:
            raise InputError(
                f"{key}={reference}: there is no such version or stage. The latest is {newest}."
            )
        version = client.get_model_version(name, number)
        return version, client.get_model_version_download_uri(name, number)


def register_calibration(store: Store, name: str, run_id: str) -> str:
    """Register the calibration in a subject's index run, and return its URI."""
    run = get_run(store, run_id)
    text = read_artifact(store, run.info.artifact_uri, tags.CALIBRATION_FILE)
    files = {tags.CALIBRATION_FILE: text}
    own_tags = {key: run.data.tags[key] for key in (tags.SUBJECT, tags.SIMULATED)}
    own_tags[tags.KIND] = _CALIBRATION
    version = register(store, name, run_id, files, "A fatigue index's calibration.", own_tags)
    return f"models:/{name}/{version}"


def load_calibration(reference: str) -> str:
    """Return the JSON of a calibration from a file, an output folder or the registry."""
    if reference.startswith("models:/"):
        store = Store()
        version, location = _registered(store, "calibration", reference)
        if version.tags.get(tags.KIND) != _CALIBRATION:
            raise InputError(f"calibration={reference} is a classifier. Pass it as model= instead.")
        text = read_artifact(store, location, tags.CALIBRATION_FILE)
    else:
        path = (
            Path(reference) / tags.CALIBRATION_FILE if Path(reference).is_dir() else Path(reference)
        )
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise InputError(
                f"calibration={reference} is not a calibration's file. Check the path."
            )
        text = note_input(path).read_text(encoding="utf-8-sig", errors="replace")
    try:
        Calibration.from_json(text)
    except InputError as error:
        raise InputError(f"calibration={reference} can't be read. {error}") from None
    return text


def load_model(reference: str, trust: Sequence[str], warn: Callable[[str], None]) -> TrainedModel:
    """Take a path, an MLflow URI or a run id. `warn` hears what limits the model's score."""
    trust, read = [*trust, *trusted_by_environment()], _reader(reference)
    make_importable(trust, [Path()])
    try:
        model = TrainedModel.from_files(read, trust)
        for text in _differences(model, trust):
            warn(text)
        model.check()
    except InputError:
        raise
    except NotTrustedError as error:
        raise InputError(f"model={reference} is not loaded: {error}.") from None
    except ImportError as error:
        raise InputError(
            f"model={reference} needs code that can't be imported ({cause_of(error)}). Install "
            "its requirements.txt, and have your own module in this folder or on PYTHONPATH."
        ) from None
    except Exception as error:  # A damaged file fails inside a library, in any way.
        cause = f"it lacks {error}" if isinstance(error, KeyError) else cause_of(error)
        raise InputError(f"model={reference} can't be read ({cause}). Export it again.") from None
    if codes := exported_cautions(read):
        warn(f"The model's score comes with cautions: {codes}. Its card explains them.")
    if model.adapted_to:
        warn(ADAPTED.format(model.adapted_to))
    return model


def _reader(reference: str) -> Callable[[str], bytes]:
    path = Path(reference).expanduser()
    if reference.startswith(("models:/", "runs:/")) or (
        re.fullmatch("[0-9a-f]{3,32}", reference) and not path.exists()
    ):
        store = Store()
        return partial(read_bytes, store, _location_of(store, reference))
    places = (path, path / MODEL_FILE, path / "model" / MODEL_FILE)
    file = next((place for place in places if place.is_file()), None)
    if file is None or file.stat().st_size > _LARGEST_FILE:
        cause = "is not a Fatigue Lab model" if path.exists() else "does not exist"
        raise InputError(
            f"model={reference} {cause}. Give a folder from `fatigue-lab export`, "
            "models:/NAME/VERSION, models:/NAME@ALIAS or a run id."
        )

    def read(name: str) -> bytes:
        return note_input(file if name == MODEL_FILE else file.with_name(name)).read_bytes()

    return read


def _differences(model: TrainedModel, trust: Sequence[str]) -> list[str]:
    """Say where the code that will answer is not the code that was scored."""
    differences = []
    edited: dict[str, str] = {}
    for name, trained in model.needs("requirements").items():
        if (installed := metadata.version(name)) != trained:
            differences.append(
                f"The model was trained with {name} {trained}, and this is {installed}."
            )
    for name, trained in model.needs("untrusted").items():
        module, _, attribute = name.rpartition(".")
        if not (trained or module == "__main__") or not is_trusted(name, trust):
            continue
        if (code := getattr(import_module(module), attribute, None)) is None:
            raise ImportError(f"{name} is not defined here")
        if trained and source_digest(code) not in ("", trained):
            edited[module] = name
    for path, trained in model.needs("sources").items():
        module = module_name(path)
        file = module_file(module) if module.replace(".", "").isidentifier() else None
        if file and digest(module_text(file)) != trained:
            edited.setdefault(module, path)
    return differences + [
        f"{name} has been edited since the model was trained and scored."
        for name in edited.values()
    ]
