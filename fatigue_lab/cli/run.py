"""Cross-validate a configuration on each subject, and track every run and model in MLflow."""

from argparse import ArgumentParser, Namespace

from fatigue_lab.cli.composing import add_config_arguments, compose, start_workers

HELP = """settings (default first; docs/settings.md has all of them):
  data        simulated | eegmat [data.root=DIR] | files data.manifest=FILE | bids | ...
              data.subjects=[1,2] narrows any of them
  target      the label column; fatigue | workload on the simulated study
  band        beta | delta | theta | alpha | alpha_low | alpha_high | gamma
              | three_bands | five_bands
  channels    15 | any count | all
  csp_pairs   3 | any count
  classifier  lda | shrinkage_lda | logistic | svm | random_forest
  cv          shuffled [cv.repeats=N] | purged [cv.gap_s=S] | block | session | subject
              | early_to_late
  pipeline    csp | regularised_csp | tangent | mdm | absolute_power | relative_power
  experiment  cross_subject | regression | workload | no_effect
  seed, jobs, output_dir
  With -m, cv is purged unless you set it, and nested=true also tunes per subject.

examples:
  fatigue-lab run
  fatigue-lab run data=eegmat band=alpha cv=purged
  fatigue-lab run data=files data.manifest=study.csv channels=8 classifier=svm
  fatigue-lab run -m band=theta,alpha,beta channels=5,10,15 classifier=lda,svm
  fatigue-lab run outputs/earlier/config.yaml seed=1"""


def add_arguments(parser: ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="run every combination of key=a,b,c"
    )
    parser.add_argument("--cfg", action="store_true", help="print the resolved settings and stop")


def main(arguments: Namespace) -> int:
    if not arguments.cfg:
        start_workers(arguments)
        if arguments.multirun:
            return _multirun(arguments)

    from fatigue_lab.cli.summaries import show_run
    from fatigue_lab.cli.terminal import Terminal
    from fatigue_lab.config.compose import to_yaml
    from fatigue_lab.config.overrides import single
    from fatigue_lab.workflows.run import run

    composer, axes, _, _ = compose(arguments, "_run")
    settings = composer.settings(single(axes, "Give one, or run them all with -m."))
    if arguments.cfg:
        print(to_yaml(settings.model_dump(mode="json")), end="")
        return 0
    terminal = Terminal()
    result = run(settings, terminal)
    show_run(terminal, result)
    return 1 if result.evaluated.skipped else 0


def _multirun(arguments: Namespace) -> int:
    from fatigue_lab.cli.summaries import show_sweep
    from fatigue_lab.cli.terminal import Terminal
    from fatigue_lab.config.sweep import SweepOptions
    from fatigue_lab.config.validation import validate
    from fatigue_lab.workflows.launching import Launch
    from fatigue_lab.workflows.multirun import multirun

    request, terminal = compose(arguments, "_sweep", ["nested"]), Terminal()
    launch = Launch(request.composer, request.hydra)
    launch.check()
    result = multirun(launch, request.axes, validate(SweepOptions, request.own).nested, terminal)
    show_sweep(terminal, result)
    return 1 if result.problems else 0
