"""The papers' chain on arrays, without settings or files."""

from uuid import uuid4

from recordings import NAMES, SFREQ

from fatigue_lab.models import FisherLDA
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.stages.chain import Band, Chain
from fatigue_lab.stages.classifier import Classifier, NearestMean
from fatigue_lab.stages.features import ClassDistances, Csp
from fatigue_lab.stages.method import Method

LAYOUT = Layout.of_eeg(tuple(NAMES), SFREQ, 100)


def as_epochs(X, y=None, layout=LAYOUT, **known):
    return EpochSet.of_array(layout, X, y, key=uuid4(), **known)


def chain(features=None, classifier=None, bands=((13, 30),), layout=LAYOUT, **settings):
    bands = tuple(Band(*edges, name=str(edges)) for edges in bands)
    last = Classifier.of(FisherLDA() if classifier is None else classifier)
    if isinstance(features, ClassDistances):
        last = NearestMean()
    return Method((Chain(bands, features or Csp(), **settings), last)).adapted(layout)


def fit_head(classifier, features, y):
    """Return the fitted stage that follows the chain."""
    return Classifier.of(classifier).fit(as_epochs(features, y)).transformer


def reloaded(fitted):
    return TrainedModel.from_files(fitted.store().to_files().__getitem__)


def on_windows(model, X):
    return model.predict(model.epochs(X))
