import numpy as np
import pytest
from chains import as_epochs
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax
from sklearn import metrics
from sklearn.model_selection import StratifiedKFold

from fatigue_lab.errors import InputError
from fatigue_lab.evaluation import PurgedKFold, chance_bound
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.scoring import scores_of
from fatigue_lab.evaluation.statistics import one_block_per_class, summarise
from fatigue_lab.portable.prediction import Prediction


@given(st.integers(0, 1000), st.integers(2, 4))
def test_metrics_are_sklearns(seed, n_classes):
    rng = np.random.default_rng(seed)
    codes = np.concatenate([np.arange(n_classes), rng.integers(n_classes, size=30)])
    scores = rng.standard_normal((8, n_classes))[rng.integers(8, size=len(codes))]  # With ties.
    probabilities, predicted = softmax(scores, axis=1), scores.argmax(axis=1)
    area = metrics.roc_auc_score(
        codes, probabilities[:, 1] if n_classes == 2 else probabilities, multi_class="ovr"
    )
    truth = (
        metrics.accuracy_score(codes, predicted),
        metrics.balanced_accuracy_score(codes, predicted),
        area,
    )
    assert tuple(scores_of(codes, Prediction.of_scores(scores), False).values()) == pytest.approx(
        truth
    )


@given(st.integers(0, 1000), st.floats(0, 6), st.booleans())
def test_purged_folds_are_contiguous_and_drop_exactly_the_gap(seed, gap, interleaved):
    rng = np.random.default_rng(seed)
    times = rng.permutation(np.cumsum(rng.uniform(0.8, 3, 80)))
    y = rng.permutation(80) % 2 if interleaved else times > np.median(times)
    splits = list(PurgedKFold(5, gap_s=gap).split(times, y, times))
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(80))
    for train, test in splits:
        clear = np.abs(times[:, None] - times[test]).min(axis=1) - 0.8 >= gap - 1e-6
        assert train.tolist() == np.flatnonzero(clear).tolist()
        for each in (0, 1):
            own = times[test][y[test] == each]
            assert np.sum((y == each) & (times >= own.min()) & (times <= own.max())) == len(own)


def test_shuffled_is_sklearns_stratified_folds_and_repeats_differ():
    y = np.arange(60) // 20 > 0
    ours = Protocol(repeats=2, seed=3).split(y, 0.8 * np.arange(60), 0.8)
    truth = StratifiedKFold(10, shuffle=True, random_state=3).split(y, y)
    for (train, test), (true_train, true_test) in zip(ours[:10], truth, strict=True):
        assert (train.tolist(), test.tolist()) == (true_train.tolist(), true_test.tolist())
    assert ours[0][1].tolist() != ours[10][1].tolist()


def test_shuffled_never_trains_on_an_epoch_that_overlaps_a_test_epoch():
    times = 0.5 * np.arange(100)
    for train, test in Protocol().split(np.arange(100) % 2, times, 0.8):
        assert np.abs(times[train, None] - times[test]).min() >= 0.8


def test_a_gap_that_leaves_no_training_epochs_is_refused():
    with pytest.raises(InputError, match=r"smaller cv\.gap_s"):
        Protocol("purged", gap_s=60).split(np.arange(40) // 20, 0.8 * np.arange(40), 0.8)


@pytest.mark.parametrize("counts", [(80, 80), (225, 75), (30, 40, 50)])
def test_guessing_exceeds_the_chance_bound_about_one_time_in_twenty(counts):
    recalls = (
        np.random.default_rng(0).binomial(counts, 1 / len(counts), (20_000, len(counts))) / counts
    )
    assert 0.03 < np.mean(recalls.mean(axis=1) > chance_bound(counts) + 1e-12) < 0.06


def test_summary_is_scipys_t_interval():
    scores = [0.6, 0.72, 0.65, 0.8]
    summary = summarise(scores)
    truth = stats.ttest_1samp(scores, 0).confidence_interval()
    assert (summary.ci_low, summary.ci_high) == pytest.approx(tuple(truth))
    assert summarise([0.7]).sd is None


def test_single_blocks_are_recognised_by_time_not_row_order():
    assert one_block_per_class(np.array([0, 1, 0, 1]), np.array([0, 5, 1, 6]))
    assert not one_block_per_class(np.array([0, 1, 1, 0]), np.arange(4))


def test_inner_folds_keep_the_gap_and_never_touch_the_outer_test_epochs():
    y, times, protocol = np.arange(200) // 100, 0.8 * np.arange(200), Protocol("purged", gap_s=2)
    for outer_train, _ in protocol.split(y, times, 0.8):
        for inner in protocol.inner.of_epochs(as_epochs(y, y)[outer_train]):
            train, test = (outer_train[part] for part in inner)
            assert np.abs(times[train, None] - times[test]).min() >= 2.8
