"""Follow fatigue over time with an index that calibrates itself, on files or a live stream."""

from argparse import Namespace

from fatigue_lab.cli.composing import add_config_arguments, compose, start_workers
from fatigue_lab.errors import InputError

HELP = """settings (docs/index.md has all of them):
  input=FILE | stream=NAME | data=...   one recording, a Lab Streaming Layer stream, or a data set
  reference_s=300  window_s=20  step_s=5  band=alpha
  measure      frobenius | riemann | ratio
  threshold=0.5  hold_s=30              when to raise an alarm
  calibration  an earlier calibration.json, or models:/NAME/VERSION
  name         register this session's calibration in MLflow
  model        also apply an exported classifier

examples:
  fatigue-lab index input=drive.edf reference_s=120
  fatigue-lab index stream=MyAmp name=operator-07
  fatigue-lab index stream=MyAmp calibration=models:/operator-07/1 model=export/model
  fatigue-lab index data=simulated data.n_subjects=2"""

add_arguments = add_config_arguments


def main(arguments: Namespace) -> int:
    if not any(each.startswith(("input=", "stream=")) for each in arguments.overrides):
        start_workers(arguments)

    from fatigue_lab.cli.summaries import show_document
    from fatigue_lab.cli.terminal import Terminal
    from fatigue_lab.config.index import IndexSettings
    from fatigue_lab.config.overrides import single
    from fatigue_lab.config.validation import validate
    from fatigue_lab.monitor import Reading
    from fatigue_lab.workflows.monitoring.live import index_live
    from fatigue_lab.workflows.monitoring.study import index_study

    request, terminal = compose(arguments, "_index"), Terminal()
    changes = single(request.axes, "Give one, or search them with `fatigue-lab sweep sweep=index`.")
    given = {key.partition(".")[0] for key in changes}
    if len(sources := sorted(given & {"data", "input", "stream"})) > 1:
        raise InputError(f"{' and '.join(sources)} each name the signal. Give one of them.")
    settings = validate(IndexSettings, request.composer.values(changes))

    def show(reading: Reading, label: str) -> None:
        if settings.stream:
            clock = f"{int(reading.time) // 60:3}:{int(reading.time) % 60:02}"
            if reading.reason:
                terminal.say(f"{clock}  unusable ({reading.reason})  {label}", "dim")
            else:
                bar = f"{reading.index:.2f} |{'#' * round(30 * reading.index):30}|"
                terminal.say(
                    f"{clock}  {bar} {'ALARM ' * reading.alarm}{label}", "bold red" * reading.alarm
                )

    if settings.input or settings.stream:
        document, folder = index_live(settings, given, terminal, show)
    else:
        document, folder = index_study(settings, terminal)
    show_document(terminal, document, folder)
    return 1 if document.problems else 0
