"""A montage to buy for each size: chosen on some subjects, and scored on the others."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy.linalg import helmert

from fatigue_lab.channels import sites
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.dsp.covariance import shrink
from fatigue_lab.dsp.means import riemann_mean
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.hashing import digest
from fatigue_lab.reports.headset_report import Headset, Headsets
from fatigue_lab.search.objective import Objective
from fatigue_lab.stages.chain import Band, Chain

_CYTON = "Fp1 Fp2 C3 C4 P7 P8 O1 O2"
_HEADSETS = {
    "Muse": "TP9 AF7 AF8 TP10",
    "OpenBCI, 8 channels": _CYTON,
    "Emotiv EPOC": "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    "OpenBCI, 16 channels": f"{_CYTON} F7 F8 F3 F4 T7 T8 P3 P4",
}
_FOLDS = 5
Trial = tuple[Configuration, CVResult]


def _shared_order(means: Sequence[np.ndarray], count: int) -> list[int]:
    """Add electrodes one at a time, each time the one that parts the classes most, on average.

    Each entry of `means` has one subject's class covariances in one band. From two electrodes on,
    they are referenced to their own average, as a headset's would be.
    """
    pairs = np.array(
        [own[list(pair)] for own in means for pair in combinations(range(len(own)), 2)]
    )
    order: list[int] = []
    while len(order) < min(count, pairs.shape[-1]):
        basis = helmert(len(order) + 1) if order else np.eye(1)
        free = [each for each in range(pairs.shape[-1]) if each not in order]
        distances = []
        for each in free:
            covs = basis @ pairs[..., [*order, each], :][..., [*order, each]] @ basis.T
            white = np.linalg.inv(np.linalg.cholesky(covs[:, 0]))
            ratios = np.linalg.eigvalsh(white @ covs[:, 1] @ white.swapaxes(1, 2))
            distances.append(np.linalg.norm(np.log(ratios), axis=1).mean())
        order.append(free[int(np.argmax(distances))])
    return order


def recommend(trials: Sequence[Trial], objective: Objective, metric: str) -> Headsets:
    """The other settings are those of the trial that is best on the subjects who choose."""
    subjects, (best, _) = sorted(trials[0][1].scores()), trials[0]
    if len(subjects) < 2 or best.settings.regresses or best.pool:
        return Headsets(
            [], ["A montage for everyone: it needs classes, two subjects, and folds within each."]
        )
    store, opened = best.settings.cache.open(), {}
    for subject in subjects:
        with store.active():
            opened[subject] = Subject(best.data.plans[subject])
        opened[subject].forget_signals()
    caps = [subject.epochs.layout.eeg for subject in opened.values()]
    names = [name for name in caps[0] if all(name in cap for cap in caps)]
    sizes = sorted(
        {r.sizes["channels"] for _, each in trials for r in each.results} & {*range(len(names) + 1)}
    )

    @cache
    def means(subject: str, bands: tuple[Band, ...]) -> list[np.ndarray]:
        """Return each band's Riemannian class means."""
        epochs, by_band = opened[subject].epochs, []
        picks = [epochs.layout.eeg.index(name) for name in names]
        for band in bands:
            with store.active():
                covs = Chain(bands).view(epochs, band).covariances()
            covs = shrink(covs[:, picks][:, :, picks], epochs.layout.epoch_samples)
            classes = range(len(epochs.classes))
            by_band.append(np.array([riemann_mean(covs[epochs.y == code]) for code in classes]))
        opened[subject].forget_signals()
        return by_band

    def choose(seen: Sequence[str]) -> tuple[Configuration, dict[str, tuple[str, ...]]]:
        scores = [np.mean([each.scores(metric).get(s, 0) for s in seen]) for _, each in trials]
        winner = trials[int(np.argmax(scores))][0]
        bands = winner.task.method.chain.bands
        order = _shared_order(
            [each for s in seen for each in means(s, bands)], max(sizes, default=0)
        )
        own = {str(size): tuple(names[index] for index in sorted(order[:size])) for size in sizes}
        return winner, own | on_sale

    at = {site: name for name, site in sites(names).items()}
    lacking = {name: [s for s in own.split() if s not in at] for name, own in _HEADSETS.items()}
    on_sale = {
        n: tuple(map(at.__getitem__, own.split())) for n, own in _HEADSETS.items() if not lacking[n]
    }
    scores = defaultdict[str, dict[str, float]](dict)
    shuffled = np.random.default_rng([best.settings.seed, 2]).permutation(subjects).tolist()
    for fold in range(min(_FOLDS, len(subjects))):
        unseen = shuffled[fold::_FOLDS]
        winner, montages = choose([each for each in subjects if each not in unseen])
        points = {name: _wearing(winner, montage) for name, montage in montages.items()}
        objective.compute(list({each.key: each for each in points.values()}.values()), unseen)
        for name, point in points.items():
            with suppress(KeyError):
                scores[name] |= {s: objective.scores(point)[s][metric] for s in unseen}
    winner, montages = choose(subjects)
    found = [
        Headset(name if name in _HEADSETS else "", montage, scores[name])
        for name, montage in montages.items()
        if len(scores[name]) == len(subjects)
    ]
    left_out = [f"{name}: the cap lacks {', '.join(own)}." for name, own in lacking.items() if own]
    if failed := [name for name in montages if len(scores[name]) < len(subjects)]:
        left_out.append(
            f"Montages that the method can't score in every subject: {', '.join(failed)}."
        )
    others = {key: value for key, value in winner.varied.items() if key != "channels"}
    return Headsets(found, left_out, others, metric)


def _wearing(configuration: Configuration, montage: tuple[str, ...]) -> Configuration:
    identity = replace(configuration.identity, settings=digest(configuration.key, montage))
    task = configuration.task
    method = task.method.altered(
        channels=len(montage), montage=montage, reference="selected", cleaning=None
    )
    task = replace(task, key=identity.key, method=method)
    return replace(configuration, identity=identity, released_key=identity.key, task=task)
