"""Search settings with Optuna. The study is stored, and the same command resumes it."""

from argparse import Namespace

from fatigue_lab.cli.composing import add_config_arguments, compose, start_workers

HELP = """settings (docs/sweeps.md has the format of a search):
  sweep     chain | bands | band_edges | headset | classifiers | index, or your sweeps/NAME.yaml
  n_trials  the study's total budget
  study     a name to resume by; by default it follows from the settings
  sampler   tpe | grid | random          pruner  median | none
  nested    true also tunes per subject, by nested cross-validation
  storage   a database URL for the study; by default mlruns/optuna.db
  Any setting of `run` fixes that setting. cv is purged unless you set it.

examples:
  fatigue-lab sweep sweep=chain n_trials=30
  fatigue-lab sweep sweep=headset data=files data.manifest=study.csv
  fatigue-lab sweep sweep=classifiers band=alpha study=alpha-classifiers"""

add_arguments = add_config_arguments


def main(arguments: Namespace) -> int:
    start_workers(arguments)

    from fatigue_lab.cli.summaries import show_document, show_sweep
    from fatigue_lab.cli.terminal import Terminal, shown
    from fatigue_lab.config.sweep import SWEEP_KEYS, read_search
    from fatigue_lab.workflows.launching import Launch
    from fatigue_lab.workflows.sweep import Sweep

    request, terminal = compose(arguments, "_sweep", SWEEP_KEYS), Terminal()
    options, search, fixed = read_search(request.composer, request.own, request.axes)
    if search.command == "index":
        from fatigue_lab.workflows.monitoring.sweep import IndexSweep

        composer = compose(arguments, "_index", SWEEP_KEYS).composer
        document, folder = IndexSweep(composer, options, search, fixed, terminal).run()
        show_document(terminal, document, folder)
        terminal.next_command(f"index {shown(folder / 'best.yaml')}")
        return 1 if document.problems else 0
    launch = Launch(request.composer, request.hydra)
    launch.check()
    result = Sweep(launch, options, search, fixed, terminal).run()
    show_sweep(terminal, result)
    return 1 if result.problems else 0
