"""Make a paper's tables and figures from the chosen data, beside the published values.

Settings of `run` replace the paper's. charbonnier2016 takes those of `index`. See docs/papers.md.

examples:
  fatigue-lab reproduce paper=roy2014
  fatigue-lab reproduce paper=roy2014 data=eegmat cv=purged
  fatigue-lab reproduce paper=roy2013 data=files data.manifest=study.csv cv.repeats=2
"""

from fatigue_lab.config.options import ReproduceOptions
from fatigue_lab.config.request import Request
from fatigue_lab.config.signal_options import IndexSettings
from fatigue_lab.config.validation import validate
from fatigue_lab.feedback import Feedback
from fatigue_lab.papers import charbonnier2016, roy2013, roy2014
from fatigue_lab.reports.document import Result
from fatigue_lab.reports.terminal import Terminal, show_result


def reproduce(request: Request, feedback: Feedback) -> Result:
    composed = request.compose("_run", list(ReproduceOptions.model_fields))
    options, overrides = validate(ReproduceOptions, composed.own), composed.changes()
    if options.paper == "roy2014":
        return roy2014.reproduce(composed.composer, overrides, feedback)
    if options.paper == "roy2013":
        return roy2013.reproduce(composed.composer, overrides, options, feedback)
    settings = validate(IndexSettings, request.compose("_index").composer.values(overrides))
    only_band = any(key.startswith("band") for key in overrides)
    return charbonnier2016.reproduce(settings, only_band, feedback)


def main(request: Request, terminal: Terminal) -> int:
    status = show_result(terminal, reproduce(request, terminal))
    terminal.next_command("ui")
    return status
