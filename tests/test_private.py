"""The libraries' private parts that we use still do what we rely on."""

import re
from pathlib import Path

import mne
import numpy as np
import pytest
import skops.io
from hydra.types import RunMode
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import fatigue_lab
from fatigue_lab.config.compose import shipped
from fatigue_lab.private import hydra, sklearn
from fatigue_lab.private.mne import event_rate
from fatigue_lab.stages.packing import _objects_in


def test_no_other_file_imports_a_private_part():
    private = re.compile(r"^\s*from (?!fatigue_lab|__future__)[\w.]*(\._|\w import _)", re.M)
    files = Path(fatigue_lab.__file__).parent.rglob("*.py")
    assert {path.parent.name for path in files if private.search(path.read_text())} == {"private"}


def test_hydra_loads_completes_and_describes_a_users_folder(tmp_path, capsys):
    (tmp_path / "band").mkdir()
    (tmp_path / "band/sigma.yml").write_text("low: 12\nhigh: 15", encoding="utf-16")
    loader = hydra.config_loader(shipped("conf"), tmp_path)
    config = loader.load_configuration("_run", ["band=sigma"], RunMode.RUN)
    assert config.band.high == 15
    assert list(hydra.own_node(config)) == ["hydra"]
    assert hydra.completions(loader, "_run", "band=sig") == ["band=sigma"]
    hydra.show_info(loader, "defaults", "_run", ["band=sigma"])
    assert "band/sigma" in capsys.readouterr().out


def test_libsvm_fits_what_svc_does():
    X = np.random.default_rng(0).standard_normal((40, 3))
    y = (X[:, 0] > 0).astype(float)
    ours, theirs = sklearn.fit_libsvm(X, y, C=2, gamma=0.3, tol=1e-3), SVC(C=2, gamma=0.3).fit(X, y)
    for name in ("support_", "dual_coef_", "intercept_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name))


def test_scikit_learn_checks_arguments_and_keeps_its_configuration_where_we_look():
    with pytest.raises(ValueError, match="alpha"):
        sklearn.validate_parameters(Ridge(alpha=-1))
    with config_context(enable_metadata_routing=True):
        requesting = Ridge().set_fit_request(sample_weight=True)
    configured = (Ridge(), requesting, StandardScaler().set_output(transform="pandas"))
    assert list(map(sklearn.was_configured, configured)) == [False, True, True]
    with pytest.raises(RecursionError):
        skops.io.dumps(requesting)
    with sklearn.without_cycles(_objects_in(requesting, set())):
        assert skops.io.dumps(requesting)


def test_mne_counts_events_at_the_rate_before_resampling():
    raw = mne.io.RawArray(np.ones((1, 1000)), mne.create_info(1, 200, "eeg"), verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True, verbose="error").resample(100)
    assert (epochs.events[:, 0] / event_rate(epochs)).tolist() == [0, 1, 2, 3, 4]
