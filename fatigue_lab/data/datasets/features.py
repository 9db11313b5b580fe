"""A table with a row of features for each window, as a data set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
from scipy import stats

from fatigue_lab.data.datasets.narrowing import comparable, select_subjects
from fatigue_lab.data.datasets.settings import FeaturesData
from fatigue_lab.data.datasets.targets import TargetRule
from fatigue_lab.data.readers.frames import Frame
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.data.recording import DataSet
from fatigue_lab.errors import InputError, shortlist, suggest

# The signal of a user's table, which doesn't say what its columns measure.
ANY_SIGNAL = "features"
_PLACES = ("subject", "session", "block", "time")
# Other columns are kept for `where` and `cv.groups`, unless they have more values than this.
_MOST_LEVELS = 200
_COPY, _FEWEST_FOR_COPY = 0.999, 10


@dataclass(frozen=True)
class Rows:
    """One subject's windows, session by session and in order of time.

    `features` has a column for each of the `names`, which belong to the `signals`. `times` are
    seconds within the session, and `columns` has `session` and `block`.
    """

    names: tuple[str, ...]
    signals: tuple[str, ...]
    features: np.ndarray
    times: np.ndarray
    labels: np.ndarray
    columns: dict[str, np.ndarray]

    def __getitem__(self, places: np.ndarray) -> Self:
        return replace(
            self,
            features=self.features[places],
            times=self.times[places],
            labels=self.labels[places],
            columns={name: column[places] for name, column in self.columns.items()},
        )


@dataclass(frozen=True, kw_only=True)
class FeatureSet(DataSet):
    """Its subjects have `rows` in place of spans. Those are `step_s` apart, and span `window_s`."""

    rows: dict[str, Rows] = field(default_factory=dict)
    step_s: float
    window_s: float

    @property
    def labels(self) -> set[str]:
        return {label for rows in self.rows.values() for label in rows.labels.tolist()}

    def where(self, wanted: dict[str, str]) -> "FeatureSet":
        rows = self.rows
        for column, value in wanted.items():
            columns = {name for table in rows.values() for name in table.columns}
            if column not in columns:
                raise InputError(
                    f"where.{column}: there is no such column. {suggest(column, sorted(columns))}"
                )
            known = {text for table in rows.values() for text in table.columns[column].tolist()}
            if value not in known:
                hint = suggest(value, sorted(known))
                raise InputError(f"where.{column}={value} matches nothing. {hint}")
            rows = {name: table[table.columns[column] == value] for name, table in rows.items()}
        return replace(self, rows=rows)


def feature_set(frame: Frame, data: FeaturesData, target: str) -> FeatureSet:
    """Leave out, with a note, the rows that lack a feature or a label."""
    if target not in frame.columns:
        raise InputError(
            f"{frame.name} has no column '{target}' to predict. Name one with target=. "
            f"{suggest(target, (name for name in frame.columns if name not in _PLACES))}"
        )
    names = _feature_names(frame, data.features, target)
    notes = list(frame.notes)
    times, sessions = by_session(frame, notes)
    subjects = select_subjects(list(sessions), data.subjects)
    sessions = {subject: sessions[subject] for subject in subjects}
    features = np.column_stack([frame.numbers(name) for name in names])
    values, labels = _targets(frame, target, data, times, sessions)
    in_order = {subject: np.concatenate(parts) for subject, parts in sessions.items()}
    usable = _usable(frame, names, features, labels, np.concatenate([*in_order.values()]), notes)
    kept = {subject: places[usable[places]] for subject, places in in_order.items()}
    _refuse_copies(names, features, values, list(kept.values()), target)

    others = (name for name in frame.columns if name not in (*names, *_PLACES, target))
    columns = {name: frame.texts(name) for name in others}
    columns = {name: cells for name, cells in columns.items() if len(set(cells)) <= _MOST_LEVELS}
    columns |= {name: frame.texts(name) for name in ("session", "block")}
    table = Rows(names, (ANY_SIGNAL,) * len(names), features, times, labels, columns)
    step_s = usual_step([times[part] for parts in sessions.values() for part in parts], frame.name)
    if not data.window_s:
        notes.append(
            f"Each row is taken to span {step_s:g} s, the usual time from one to the next. If its "
            "window is longer, give data.window_s, or training and test rows will share signal."
        )
    return FeatureSet(
        data.name,
        frame.name,
        target,
        {subject: () for subject, places in kept.items() if len(places)},
        simulated=is_simulated(frame),
        notes=tuple(notes),
        unusable={
            subject: "None of its rows has a label and every feature. Check its empty cells."
            for subject, places in kept.items()
            if not len(places)
        },
        rows={subject: table[places] for subject, places in kept.items()},
        step_s=step_s,
        window_s=data.window_s or step_s,
    )


def is_simulated(frame: Frame) -> bool:
    return bool(np.isin(np.char.lower(frame.texts("simulated")), ("true", "yes", "1")).any())


def _feature_names(frame: Frame, patterns: Sequence[str], target: str) -> tuple[str, ...]:
    """A pattern never takes the target, or a column that says whose a row is and when."""
    reserved = (*_PLACES, target, "simulated")
    offered = [name for name in frame.columns if name not in reserved]
    if not patterns:
        raise InputError(
            "data.features is not set. List the columns that are features, as in "
            f"'data.features=[de_*,blink_rate]'. {frame.name} has: {shortlist(offered, 12)}."
        )
    chosen: dict[str, None] = {}
    for pattern in map(column_key, patterns):
        if pattern in reserved:
            role = "the target" if pattern == target else "no measurement"
            raise InputError(f"data.features has '{pattern}', which is {role}. Leave it out.")
        matching = [name for name in offered if fnmatchcase(name, pattern)]
        matching = [pattern] if pattern in offered else matching
        if not matching:
            raise InputError(
                f"data.features: '{pattern}' matches no column of {frame.name}. "
                f"{suggest(pattern, offered)}"
            )
        chosen |= dict.fromkeys(matching)
    return tuple(chosen)


def by_session(frame: Frame, notes: list[str]) -> tuple[np.ndarray, dict[str, list[np.ndarray]]]:
    """Return the rows' times, and for each subject the rows of each session, in order of time.

    Sessions are in the table's order, unless their times show another.
    """
    times = frame.numbers("time")
    subjects, sessions = frame.texts("subject"), frame.texts("session")
    for column, empty in (("time", np.isnan(times)), ("subject", subjects == "")):
        if column in frame.columns and empty.any():
            raise InputError(
                f"{frame.where(int(empty.argmax()))}: '{column}' is empty. Fill it in or delete "
                "the row."
            )
    groups: dict[str, dict[str, list[int]]] = {}
    for index, (subject, session) in enumerate(zip(subjects.tolist(), sessions, strict=True)):
        groups.setdefault(subject, {}).setdefault(session, []).append(index)
    _refuse_near_twins(frame, groups)
    ordered, unsorted = {}, []
    for subject, listed in groups.items():
        parts = [np.array(places) for places in listed.values()]
        if any((np.diff(times[part]) < 0).any() for part in parts):
            unsorted.append(subject)
        parts = [part[np.argsort(times[part], kind="stable")] for part in parts]
        for part in parts:
            _refuse_repeated_times(frame, times, part)
        by_time = sorted(parts, key=lambda part: times[part[0]])
        apart = all(times[a[-1]] < times[b[0]] for a, b in pairwise(by_time))
        ordered[subject] = by_time if apart else parts
    if unsorted:
        whose = f" of {shortlist(unsorted)}" if "subject" in frame.columns else ""
        notes.append(
            f"The rows{whose} are not in order of time, and were sorted. If time starts again in "
            "each recording, tell them apart in a 'session' column."
        )
    return times, ordered


def _refuse_near_twins(frame: Frame, groups: dict[str, dict[str, list[int]]]) -> None:
    first: dict[str, str] = {}
    for subject, sessions in groups.items():
        if first.setdefault(comparable(subject), subject) != subject:
            raise InputError(
                f"{frame.where(next(iter(sessions.values()))[0])}: subject '{subject}' is spelt "
                f"'{first[comparable(subject)]}' in an earlier row. Spell them alike if they are "
                "the same, or rename one."
            )


def _refuse_repeated_times(frame: Frame, times: np.ndarray, part: np.ndarray) -> None:
    repeats = np.flatnonzero(np.diff(times[part]) == 0)
    if len(repeats):
        first, second = part[repeats[0] : repeats[0] + 2].tolist()
        raise InputError(
            f"{frame.where(second)} repeats the time {times[second]:g} of "
            f"{frame.where(first).rpartition(', ')[2]}. Delete one row or, if they are of two "
            "recordings, tell them apart in a 'session' column."
        )


def usual_step(sessions: Sequence[np.ndarray], name: str) -> float:
    steps = np.concatenate([np.diff(times) for times in sessions])
    if not len(steps):
        raise InputError(
            f"{name} has one row for each session. It needs a row for each window, with its time."
        )
    return float(np.median(steps))


def _targets(
    frame: Frame,
    target: str,
    rule: TargetRule,
    times: np.ndarray,
    sessions: dict[str, list[np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the target's own values, with numbers in place of words, and the rows' labels."""
    texts = frame.known(target)
    try:
        values = frame.numbers(target)
    except InputError:
        # Words among numbers are a slip, and not further classes.
        if rule.thresholds or rule.changes_numbers or _mostly_numbers(texts):
            raise
        words, codes = np.unique(texts, return_inverse=True)
        return codes.astype(float), np.array([word and rule.chosen(word) for word in words])[codes]
    changed = values.copy()
    for part in (part for parts in sessions.values() for part in parts):
        changed[part] = rule.numbers(times[part], values[part], frame.name)
    return values, rule.labels_of(changed, frame.name)


def _mostly_numbers(texts: np.ndarray) -> bool:
    distinct = set(texts.tolist())
    return sum(text.lstrip("-")[:1].isdecimal() for text in distinct) > max(len(distinct) / 2, 10)


def _usable(
    frame: Frame,
    names: Sequence[str],
    features: np.ndarray,
    labels: np.ndarray,
    chosen: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """Mark the rows that have a label and every feature, and note how many `chosen` ones don't."""
    missing, table = np.isnan(features), Path(frame.name).name
    unlabelled = np.count_nonzero(labels[chosen] == "")
    if unlabelled:
        notes.append(
            f"Left out rows whose target is missing or in no class: {unlabelled} in {table}."
        )
    counts = missing[chosen].sum(axis=0)
    if (counts == len(chosen)).any():
        raise InputError(
            f"{frame.name}: the feature '{names[int(counts.argmax())]}' is missing in every row. "
            "Leave it out of data.features."
        )
    if counts.any():
        worst = (f"{names[i]} {counts[i]}" for i in np.argsort(-counts, kind="stable") if counts[i])
        notes.append(
            f"Left out rows in which a feature is missing: {missing[chosen].any(axis=1).sum()} in "
            f"{table} ({shortlist(worst, 4)})."
        )
    return (labels != "") & (missing.sum(axis=1) == 0)


def _refuse_copies(
    names: Sequence[str],
    features: np.ndarray,
    values: np.ndarray,
    subjects: Sequence[np.ndarray],
    target: str,
) -> None:
    """A copy may be on another scale, even on one of its own for each subject."""
    everyone = np.concatenate(subjects)
    votes = [_copies(features[places], values[places]) for places in subjects]
    copies = _copies(features[everyone], values[everyone]) | (np.mean(votes, axis=0) > 0.5)
    if copies.any():
        raise InputError(
            f"The feature '{names[int(copies.argmax())]}' is a copy of the target, {target}, so a "
            "score would mean nothing. Leave it out of data.features."
        )


def _copies(features: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the features that rank the rows as the target does, or that only recode its classes."""
    if len(values) < _FEWEST_FOR_COPY or not np.ptp(values):
        return np.zeros(features.shape[1], dtype=bool)
    varies = np.ptp(features, axis=0) > 0
    levels, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    recodes = (features == features[firsts][codes]).all(axis=0) & (2 * len(levels) <= len(values))
    ranks = stats.rankdata(np.column_stack([values, features]), axis=0)
    ranks -= ranks.mean(axis=0)
    lengths = np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    alike = np.abs(ranks[:, 0] @ ranks[:, 1:]) / (lengths[0] * lengths[1:]) > _COPY
    return varies & (recodes | alike)
