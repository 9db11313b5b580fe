"""`run` and `audit` on ordinary studies, with and without a state in the brain's signal."""

import subprocess
import sys
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from bodies import bumps
from recordings import SFREQ, save
from scipy import signal
from tables import NAMED, feature_table, write_table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

CAP = ["Fp1", "Fp2", "T7", "T8", "P3", "P4", "O1", "O2"]
DATA = ("data=files", "data.manifest=m.csv", "cv.folds=3")
POOLED = (*DATA[:2], "cv=subject")


def background(rng, seconds):
    return signal.lfilter([4.4e-6], [1, -0.9], rng.standard_normal((len(CAP), seconds * SFREQ)))


def band_noise(rng, count, edges, kind="bandpass"):
    return signal.sosfilt(
        signal.butter(4, edges, kind, fs=SFREQ, output="sos"), rng.standard_normal(count)
    )


def as_raw(data):
    return mne.io.RawArray(data, mne.create_info(CAP, SFREQ, "eeg"), verbose="error")


def write(folder, make, labels, subjects=4, days=1, block_s=8):
    """`make` takes a generator and each sample's label, and returns a day's signal."""
    rows = []
    for subject in range(subjects):
        for day in range(days):
            rng = np.random.default_rng([subject, day])
            own = labels(rng) if callable(labels) else labels
            data = make(rng, np.repeat(own, block_s * SFREQ))
            path = save(as_raw(data), folder / f"{subject}_{day}.fif")
            known = {"path": path.name, "subject": subject, "session": day}
            for block, label in enumerate(own):
                span = {"start": block_s * block, "stop": block_s * (block + 1)}
                rows.append(known | span | {"label": label, "kss": label})
    pd.DataFrame(rows).to_csv(folder / "m.csv", index=False)


def creeping(rng, labels):
    creep = np.outer([0, 0, 0.6, 0.6, 0, 0, -0.4, 0], np.linspace(0, 1, len(labels)))
    return background(rng, len(labels) // SFREQ) * np.exp(creep)


def with_effect(kind):
    def make(rng, labels):
        data, level = background(rng, len(labels) // SFREQ), labels / labels.max()
        if kind == "muscle":
            data[2:4] += 1.5e-5 * level * band_noise(rng, (2, len(level)), 20, "highpass")
        elif kind == "ocular":
            times = np.flatnonzero(rng.random(len(level)) < (0.1 + 2 * level) / SFREQ) / SFREQ
            data[:2] += 1.5e-4 * bumps(times, 0.12, len(level) // SFREQ)
        else:
            data[4:] += 2.5e-5 * level * band_noise(rng, (4, len(level)), kind)
        return data

    return make


def judged(project, *settings):
    """Return the cautions' codes, on which `run` and `audit` must agree, and the verdict."""
    project.call("run", *settings, "output_dir=run")
    run = f"run={project.table('run/scores.csv')['parent_run_id'][0]}"
    out = project.call("audit", run, "permutations=19", "jobs=1", "output_dir=audit").out
    codes = [
        set(project.table(f"{name}/cautions.csv")["code"]) - {"other"} for name in ("run", "audit")
    ]
    assert codes[0] == codes[1]
    return codes[0], project.table("audit/study.csv")["verdict"][0], " ".join(out.split())


def test_two_days_in_the_same_order_are_confounded(project):
    write(project.folder, creeping, [0, 1], days=2, block_s=16)
    codes, verdict, _ = judged(project, *DATA[:2], "cv=session")
    assert project.table("run/scores.csv")["balanced_accuracy"].mean() > 0.7
    assert (codes, verdict) == ({"time_confound"}, "confounded")


@pytest.mark.parametrize("days", [1, 2])
def test_rising_ratings_are_confounded_and_the_clock_does_as_well(project, days):
    write(project.folder, creeping, lambda rng: rng.integers(1, 4) + np.arange(5), days=days)
    codes, verdict, _ = judged(project, *POOLED, "experiment=regression", "pipeline=log_power")
    scores = project.table("run/scores.csv").mean(numeric_only=True)
    assert scores["clock"] > scores["correlation"] > 0.5
    assert (codes, verdict) == ({"time_confound"}, "confounded")


def test_ratings_that_come_and_go_are_supported_only_with_an_effect(project):
    regression = (*DATA, "experiment=regression", "pipeline=log_power")
    for make, truth in ((with_effect((8, 13)), "supported"), (creeping, "not_supported")):
        write(project.folder, make, lambda rng: rng.integers(1, 6, 10) + np.arange(10) // 3)
        codes, verdict, _ = judged(project, *regression)
        assert (verdict, bool(codes)) == (truth, truth != "supported")


def test_lapses_that_grow_likelier_are_the_clocks(project):
    def lapses(rng):
        return (rng.random(90) < np.linspace(0, 1, 90)).astype(int)

    write(project.folder, creeping, lapses, block_s=1)
    project.call("run", *DATA, "output_dir=run")
    assert project.table("run/scores.csv")["balanced_accuracy"].mean() > 0.6
    assert project.table("run/cautions.csv")["code"].tolist() == ["time_confound"]


@pytest.mark.parametrize(
    ("effect", "band", "names"),
    [
        ("muscle", "beta", ("T7", "T8")),
        ("ocular", "theta", ("Fp1", "Fp2")),
        ((8, 13), "alpha", ()),
        ((13, 30), "beta", ()),
    ],
    ids=str,
)
def test_muscle_and_blinks_are_named_and_the_brains_bands_are_not(project, effect, band, names):
    write(project.folder, with_effect(effect), [0, 1] * 4, subjects=2)
    codes, verdict, out = judged(project, *DATA, f"band={band}")
    assert (codes, verdict) == ({effect} if names else set(), "supported")
    assert (f"But {effect} signal alone" in out) == bool(names)
    texts = " ".join(project.table("run/cautions.csv")["text"])
    assert tuple(name for name in CAP if name in texts) == names


def test_blinks_are_no_caution_if_the_eyes_are_an_input_and_are_one_for_numbers(project):
    write(project.folder, with_effect("ocular"), [0, 4, 1, 3, 0, 2, 4, 1], subjects=3)
    regression = (*POOLED, "experiment=regression", "pipeline=log_power", "output_dir=run")
    for signals in ("[eeg]", "[eeg,eog]"):
        project.call("run", *regression, f"signals={signals}", "epochs.length_s=2")
        assert ("ocular" in set(project.table("run/cautions.csv")["code"])) == (signals == "[eeg]")


def write_tables(folder, pattern, stamped):
    """Everyone is alert twice and then tired twice, while two gains change in between."""
    for subject in range(3):
        for place, (label, session) in enumerate(
            [(a, b) for a in ("alert", "tired") for b in (1, 2)]
        ):
            data = 1e6 * background(np.random.default_rng([subject, place]), 16)
            data[2:4] *= 1.3 if label == "tired" else 1
            table = pd.DataFrame(data.T.round(3), columns=CAP)
            seconds = table.index / SFREQ + (1.7e9 + 600 * place) * bool(stamped)
            table.insert(
                0, "time", pd.to_datetime(seconds, unit="s") if stamped == "text" else seconds
            )
            name = pattern.format(subject=subject, label=label, session=session, block=place)
            table.to_csv(folder / name, index=False)
    return "data=files", "data.root=.", f"data.pattern={pattern}"


@pytest.mark.parametrize(
    ("pattern", "stamped", "known"),
    [
        ("{subject}-{label}-{session}.csv", "unix", True),
        ("{subject}-{label}-{session}.csv", "text", True),
        ("{subject}-{label}-{block}.csv", "", True),
        ("{subject}-{label}-{session}.csv", "", False),
    ],
)
def test_the_order_of_a_patterns_files_is_never_guessed(project, pattern, stamped, known):
    codes, verdict, _ = judged(
        project, *write_tables(project.folder, pattern, stamped), "cv=subject"
    )
    assert (verdict, "time_confound" in codes, "order_unknown" in codes) == (
        "confounded",
        True,
        not known,
    )


def test_ds004902_takes_its_order_from_its_own_table(project):
    root, orders = project.folder / "set", ["NS->SD", "SD->NS"] * 5
    for subject in range(len(orders)):
        for session in (1, 2):
            rng = np.random.default_rng([subject, session])
            data = background(rng, 12)
            data[4:] += 2.5e-5 * (session - 1) * band_noise(rng, (4, data.shape[1]), (8, 13))
            path = mne_bids.BIDSPath(f"{subject:02}", str(session), "eyesopen", root=root)
            path.update(datatype="eeg", suffix="eeg", extension=".edf").mkdir()
            save(as_raw(data), path.fpath)
    people = pd.DataFrame(
        {"participant_id": [f"sub-{n:02}" for n in range(10)], "SessionOrder": orders}
    )
    settings = ("data=ds004902", "data.root=set", "band=alpha", "cv=subject")
    people.to_csv(root / "participants.tsv", sep="\t", index=False)
    assert judged(project, *settings)[:2] == (set(), "supported")
    people.drop(columns="SessionOrder").to_csv(root / "participants.tsv", sep="\t", index=False)
    assert judged(project, *settings)[:2] == ({"time_confound", "order_unknown"}, "confounded")


def test_a_sweeps_winner_is_audited_as_the_best_of_many(project):
    write(project.folder, with_effect((8, 13)), [0, 1] * 3, subjects=2)
    alone = project.call("audit", *DATA, "band=alpha", "cv=purged", "jobs=1", "output_dir=a")
    assert "Other configurations" not in alone.out
    project.call("run", "-m", *DATA, "band=theta,alpha,gamma", "output_dir=grid")
    best = project.table("grid/ranking.csv")["run_id"][0]
    for start in ([f"run={best}"], [*DATA, "band=alpha", "cv=purged"]):
        finished = project.call("audit", *start, "jobs=1", "output_dir=b")
        assert "best_of_many" in set(project.table("b/cautions.csv")["code"])
        assert "run on these data: 2." in " ".join(finished.out.split())
        p = [project.table(f"{name}/study.csv")["p"][0] for name in "ab"]
        assert p[1] == pytest.approx(3 * p[0])


def test_too_little_of_a_sound_study_is_low_power(project):
    write(project.folder, with_effect((8, 13)), [0, 1] * 2, subjects=1, block_s=3)
    codes, verdict, _ = judged(project, *DATA, "band=alpha")
    assert ("low_power" in codes, "time_confound" in codes) == (True, False)
    assert verdict == "not_supported"


def test_the_interval_across_people_is_wider_than_students(project):
    from scipy import stats

    write_table(project, subjects=6)
    project.call("run", *NAMED, "cv=subject", "output_dir=run")
    scores = project.table("run/scores.csv")["balanced_accuracy"]
    low = project.runs("configuration")[0].data.metrics["balanced_accuracy_ci_low"]
    assert scores.mean() - low == pytest.approx(2**0.5 * stats.t.ppf(0.975, 5) * scores.sem())


def test_a_confounded_set_has_no_vote_and_sets_with_the_same_people_have_one(project):
    sound, ordered = feature_table(8, effect=3), feature_table(12, effect=0, seed=1)
    ordered["label"] = np.where(ordered["time"] < 360, "alert", "tired")
    ordered["de_c"] += 4 * (ordered["time"] >= 360)
    ordered.to_csv(project.folder / "ordered.csv", index=False)
    write_table(project, sound.assign(state=sound["label"].str.upper()))
    # The one method sees only the first two features, and the other only the third.
    steps = (
        "steps:\n  pick:\n    _target_: sklearn.compose.ColumnTransformer\n"
        "    transformers: [[some, passthrough, {}]]"
    )
    (project.folder / "conf/pipeline").mkdir(parents=True)
    for name, columns in (("state", [0, 1]), ("drift", [2])):
        (project.folder / f"conf/pipeline/{name}.yaml").write_text(steps.format(columns))
    grid = (
        "-m",
        "--config-dir",
        "conf",
        *NAMED,
        "pipeline=state,drift",
        "cv.folds=3",
        "output_dir=out",
    )
    out = " ".join(project.call("run", *grid, "data.table=rows.csv,ordered.csv").out.split())
    assert "Best by mean rank: state" in out
    assert "Confounded with time, and left out of what is combined: ordered" in out
    one = project.table("out/effects.csv").iloc[-1]
    assert "share people" in " ".join(project.call("run", *grid, "target=label,state").out.split())
    both = project.table("out/effects.csv").iloc[-1]
    assert (both["p"], both["n_subjects"]) == pytest.approx((one["p"], 8))


def test_wilcoxons_direction_is_the_tests_own():
    from scipy import stats

    from fatigue_lab.evaluation.comparison import effect_of

    gaps = np.r_[np.linspace(0.01, 0.02, 22), -0.9]
    effect = effect_of(dict(enumerate(gaps)), dict.fromkeys(range(23), 0))
    assert effect.smd < 0
    assert effect.p == pytest.approx(stats.wilcoxon(gaps, alternative="greater").pvalue)


def test_a_seeded_few_of_the_random_designs():
    script = """
from benchmarks.trust import Design, table
nulls, effects = (
    table([Design.draw(seed, effect) for seed in range(count)], None, jobs=1)
    for effect, count in (("none", 12), ("alpha", 5))
)
print(nulls["misled"].sum(), effects["supported"].sum(), effects["cautioned"].sum())
"""
    root = Path(__file__).parents[2]
    misled, supported, cautioned = subprocess.check_output(
        [sys.executable, "-c", script], cwd=root
    ).split()
    assert (int(misled) <= 2, int(supported) >= 4, int(cautioned) <= 1) == (True, True, True)
