"""Tell how far a score can be trusted: is it the state, or drift, or the eyes?"""

from argparse import Namespace

from fatigue_lab.cli.composing import add_config_arguments, compose, start_workers

HELP = """settings (docs/evaluation.md explains the verdicts):
  run           a tracked run to audit; otherwise the settings of `run`
  permutations  59: how many other labellings of the blocks to refit

examples:
  fatigue-lab audit run=ID
  fatigue-lab audit data=eegmat band=alpha
  fatigue-lab audit target=workload band=alpha 'data.blocks=[1,2,3,4,5,6]' data.n_subjects=4"""

add_arguments = add_config_arguments


def main(arguments: Namespace) -> int:
    start_workers(arguments)

    from fatigue_lab.cli.summaries import show_document
    from fatigue_lab.cli.terminal import Terminal
    from fatigue_lab.config.options import AuditOptions
    from fatigue_lab.config.overrides import single
    from fatigue_lab.config.validation import validate
    from fatigue_lab.workflows.audit import audit

    request, terminal = compose(arguments, "_run", list(AuditOptions.model_fields)), Terminal()
    options, changes = validate(AuditOptions, request.own), single(request.axes, "Give one.")
    document, folder = audit(request.composer, changes, options, terminal)
    show_document(terminal, document, folder)
    return 1 if document.problems else 0
