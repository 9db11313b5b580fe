import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fatigue_lab.config.compose import GROUPS, Composer, shipped
from fatigue_lab.config.overrides import single
from fatigue_lab.config.schema import Settings
from fatigue_lab.config.validation import _keys
from fatigue_lab.data.datasets.simulation.design import Design
from fatigue_lab.errors import InputError

COMPOSER = Composer("_run")
OPTIONS = [
    f"{group}={path.stem}"
    for group in GROUPS
    for path in sorted((shipped("conf") / group).iterdir())
]
# tests/stages/test_presets.py runs these.
ELSEWHERE = ("pipeline=eegnet", "pipeline=shallow", "pipeline=moabb", "pipeline=power_entropy")
NEEDS = {
    "cv=block": ("target=workload",),
    "recentre=causal": ("cv=subject",),
    "pipeline=spoc": ("target=perclos",),
    **{
        f"classifier={name}": ("pipeline=tangent", "target=perclos")
        for name in (
            "ridge_regression",
            "svr",
            "random_forest_regression",
            "extra_trees_regression",
        )
    },
}


def compose(*tokens, composer=COMPOSER):
    return composer.settings(single(composer.parse(tokens), "Add -m."))


@pytest.mark.parametrize(
    "option",
    [
        each
        for each in OPTIONS
        if not each.startswith(
            ("data=", "cv=session", "cleaning=autoreject", "experiment=demo", *ELSEWHERE)
        )
    ],
)
@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_every_shipped_config_runs(project, study, option):
    data = (*study, "data.subjects=[01]")
    if option.startswith(("experiment", "cleaning", "cv", "recentre")) or option in NEEDS:
        data = (
            "data.sfreq=100",
            "data.n_subjects=2",
            "data.block_minutes=[3,30,3]",
            "data.blocks=[1,3]",
        )
    data += NEEDS.get(option, ())
    project.call("run", option, *data, "output_dir=out")
    assert project.table("out/scores.csv").iloc[:, 1:4].notna().all(axis=None)


def test_the_simulators_yaml_and_its_defaults_agree():
    assert compose().data.design == Design()


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("chanels=3", "Did you mean 'channels'"),
        ("band=bta", "Did you mean 'beta'"),
        ("band.lwo=3", "Did you mean 'band.low'"),
        ("folds=3", "Did you mean 'cv.folds'"),
        ("reference=averge", "Did you mean 'average'"),
        ("data.effects.alpa=0", "Did you mean 'data.effects.alpha'"),
        ("classifier=svm classifier.gama=1", "Did you mean 'gamma'"),
        ("classifier=svm classifier.C=-1", "'C' parameter"),
        ("classifier.estimator=os.system", "not a scikit-learn classifier"),
        ("cv.gap_s=1", "does not apply"),
        ("data=files", "data.manifest is not set"),
        ("channels=2.5", "whole number"),
        ("band.low=40", "0 < low < high"),
        ("band=alpha,beta", "several values"),
        ("band=[alpha,beta]", "three_bands"),
    ],
)
def test_bad_settings_name_the_remedy(tokens, message):
    with pytest.raises(InputError, match=message):
        compose(*tokens.split())


@settings(max_examples=300)
@given(
    st.sampled_from([*_keys(Settings), *GROUPS, "epochs", "band.bank.x", "a.b", "~seed", "+x"]),
    st.sampled_from(
        ["null", "-1", "0", "1e999", "nan", "[]", "[[1]]", "{}", "{a:1}", "???", "${x}", "true"]
    )
    | st.text("a1.,[]{}$'\\( é", max_size=6),
)
def test_no_override_ends_in_a_traceback(key, value):
    with contextlib.suppress(InputError):
        assert compose(f"{key}={value}").science()


def test_paths_are_taken_as_typed():
    name = "Études (2026), v=1 ${x}/o'brien.csv"
    assert compose("data=files", f"data.manifest={name}").data.manifest == Path(name).absolute()


def test_users_yaml_adds_choices_and_replaces_built_in_ones(tmp_path):
    for name, text in {
        "band/sigma": "low: 12\nhigh: 15",
        "band/alpha": "low: 7\nhigh: 12",
        "classifier/ridge": "estimator: sklearn.linear_model.RidgeClassifier\nalpha: 3",
        "data/mine": "source: files\nmanifest: mine.csv",
        "band/broken": "low: [1",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.yaml").write_text(text)
    composer = Composer("_run", tmp_path)
    own = compose(
        "band=sigma", "classifier=ridge", "data=mine", "data.subjects=3", composer=composer
    )
    assert (own.band.name, own.classifier.example.alpha, own.data.subjects) == ("sigma", 3, ("3",))
    assert compose("band=alpha", composer=composer).band.low == 7
    with pytest.raises(InputError, match=r"broken\.yaml"):
        compose("band=broken", composer=composer)


@pytest.mark.parametrize("experiment", ["cross_subject", "workload", "no_effect"])
def test_an_experiment_takes_another_classifier(experiment):
    settings = Composer("_run").settings({"experiment": experiment, "classifier": "lda"})
    assert settings.classifier.name == "lda"


def test_a_copied_choice_that_kept_its_name_is_pointed_out(project, study, undrawn):
    (project.folder / "conf/band").mkdir(parents=True)
    for choice, name in {"slow": "beta", "own": "My theta"}.items():
        (project.folder / f"conf/band/{choice}.yaml").write_text(f"name: {name}\nlow: 4\nhigh: 8")
    small = ("data.subjects=[1]", "cv.folds=2", "--config-dir", "conf")
    out = project.call("run", "-m", "band=alpha,slow,own", *study, *small).out
    assert "band=slow is recorded as band=beta" in out
    assert out.count("is recorded as") == 1
