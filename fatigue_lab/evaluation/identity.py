"""What a result depends on. Two results with the same identity are the same result."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property

from fatigue_lab.cautions import subjects_named
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.hashing import code_version, digest, library_versions
from fatigue_lab.stages.provenance import Provenance

IDENTITY_VERSION = 1
OUR_CODE = "Fatigue Lab's own code"
OWN_CLASSES = "your own classes or functions"


@dataclass(frozen=True)
class Identity:
    """Every entry is a digest, or a version.

    `data` has the parts of each subject's `Plan`. `code` has the user's modules, and `files` what
    their code was seen to read. `versions` has the libraries, and our own source.
    """

    settings: str
    data: Mapping[str, Mapping[str, str]]
    code: Mapping[str, str]
    versions: Mapping[str, str]
    files: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        """A study outlives upgrades and `files` are known only afterwards, so neither counts."""
        return digest(self.settings, self.data, self.code)

    @cached_property
    def of_the_method(self) -> str:
        """What decides a subject's own result besides their data, and any `files`."""
        return digest(self.settings, self.code, self.versions)

    def to_json(self) -> str:
        return json.dumps({"version": IDENTITY_VERSION} | asdict(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Identity":
        document = json.loads(text)
        if document.pop("version") != IDENTITY_VERSION:
            raise InputError("This run was logged by a later release. Upgrade Fatigue Lab.")
        return cls(**document)


def code_of(code: Provenance) -> dict[str, str]:
    digests = {path: digest(text) for path, text in code.texts.items()}
    digests |= {path: digest(digests[path], text) for path, text in code.outdated.items()}
    return digests | ({OWN_CLASSES: code.own_code} if code.own_code else {})


def versions_of(code: Provenance) -> dict[str, str]:
    return {OUR_CODE: code_version()} | library_versions() | code.versions


def job_of(command: str, experiment: str, identities: Iterable[Identity]) -> str:
    """Return what identifies a command, so that it can take up its earlier runs."""
    return digest(command, experiment, sorted(digest(i.key, i.versions) for i in identities))


def differences(identities: Sequence[Identity]) -> list[str]:
    """Name what differs besides the settings. What only some of them have is a setting's doing."""
    named = _of_the_data(identities)
    for tables in ([i.code for i in identities], [i.files for i in identities]):
        named += _unequal(tables)
    if any(name.endswith(".py") for name in named) and OWN_CLASSES in named:
        named.remove(OWN_CLASSES)
    for name in _unequal([identity.versions for identity in identities]):
        versions = dict.fromkeys(i.versions[name] for i in identities if name in i.versions)
        named.append(name if name == OUR_CODE else f"{name} ({shortlist(versions)})")
    return named


def _of_the_data(identities: Sequence[Identity]) -> list[str]:
    same_settings = len({identity.settings for identity in identities}) == 1
    concerned: dict[str, list[str]] = {}
    for subject in dict.fromkeys(s for identity in identities for s in identity.data):
        tables = [identity.data[subject] for identity in identities if subject in identity.data]
        parts = _unequal(tables)
        # Other epochs follow from any other difference, and from other settings.
        causes = [part for part in parts if part != "epochs"]
        for part in causes or (parts if same_settings else ()):
            concerned.setdefault(part, []).append(subject)
    return [
        f"the {part} of {subjects_named(subjects, 6).replace('S', 's', 1)}"
        for part, subjects in concerned.items()
    ]


def _unequal(tables: Sequence[Mapping[str, str]]) -> list[str]:
    names = dict.fromkeys(name for table in tables for name in table)
    return [name for name in names if len({t[name] for t in tables if name in t}) > 1]
