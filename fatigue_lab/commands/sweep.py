"""Search settings with Optuna. The study is stored, and the same command resumes it.

A setting of `run` with one value is fixed, and one with several is searched. cv is purged unless
you set it. docs/sweeps.md has the format of a sweep file.

examples:
  fatigue-lab sweep sweep=chain n_trials=30
  fatigue-lab sweep sweep=headset data=files data.manifest=study.csv
  fatigue-lab sweep sweep=classifiers band=alpha study=alpha-classifiers
"""

from fatigue_lab.commands import SWEEP_KEYS
from fatigue_lab.config.request import Request
from fatigue_lab.config.search import read_search
from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.document import Result
from fatigue_lab.reports.terminal import Terminal, show_sweep
from fatigue_lab.search.cv_study import CVStudy
from fatigue_lab.search.index_study import index_study
from fatigue_lab.search.launching import Launch


def sweep(request: Request, feedback: Feedback) -> Result:
    composer, axes, own = request.compose("_sweep", SWEEP_KEYS)
    options, search, fixed = read_search(composer, own, axes)
    if search.command == "index":
        composer = request.compose("_index", SWEEP_KEYS).composer
        return index_study(composer, options, search, fixed, feedback)
    return CVStudy(Launch(composer, search.values_of), options, search, fixed, feedback).run()


def main(request: Request, terminal: Terminal) -> int:
    return show_sweep(terminal, sweep(request, terminal))
