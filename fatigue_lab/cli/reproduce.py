"""Make a paper's tables and figures from the chosen data, beside the published values."""

from argparse import Namespace

from fatigue_lab.cli.composing import add_config_arguments, compose, start_workers

HELP = """settings (docs/papers.md has the details):
  paper     roy2014 | roy2013 | charbonnier2016
  fatigue, workload   for roy2013: the columns of its two factors, if not named so
  post_hoc  newman_keuls | holm
  data, and other settings of `run` (of `index`, for 2016), which replace the paper's

examples:
  fatigue-lab reproduce paper=roy2014
  fatigue-lab reproduce paper=roy2014 data=eegmat cv=purged
  fatigue-lab reproduce paper=roy2013 data=files data.manifest=study.csv cv.repeats=2"""

add_arguments = add_config_arguments


def main(arguments: Namespace) -> int:
    start_workers(arguments)

    from fatigue_lab.cli.summaries import show_document
    from fatigue_lab.cli.terminal import Terminal
    from fatigue_lab.config.index import IndexSettings
    from fatigue_lab.config.options import ReproduceOptions
    from fatigue_lab.config.overrides import single
    from fatigue_lab.config.validation import validate
    from fatigue_lab.workflows.monitoring import study
    from fatigue_lab.workflows.papers import roy2013, roy2014

    request, terminal = compose(arguments, "_run", list(ReproduceOptions.model_fields)), Terminal()
    options, overrides = validate(ReproduceOptions, request.own), single(request.axes, "Give one.")
    if options.paper == "charbonnier2016":
        settings = validate(IndexSettings, compose(arguments, "_index").composer.values(overrides))
        document, folder = study.reproduce(
            settings, any(key.startswith("band") for key in overrides), terminal
        )
    elif options.paper == "roy2014":
        document, folder = roy2014.reproduce(request.composer, overrides, terminal)
    else:
        document, folder = roy2013.reproduce(request.composer, overrides, options, terminal)
    show_document(terminal, document, folder)
    terminal.next_command("ui")
    return 1 if document.problems else 0
