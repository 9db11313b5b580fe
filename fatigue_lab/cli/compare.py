"""Rank tracked configurations, and test their differences across subjects."""

from argparse import Namespace

HELP = """settings:
  runs      run ids, as [ID,ID]; a subject's run stands for its configuration
  sweep     a sweep's name, as it printed it, or latest
  filter    an MLflow filter on configurations. With none of the three, all are compared
  baseline  a run to test all others against
  metric    balanced_accuracy | accuracy | roc_auc; for regressors, correlation | r2
  test      wilcoxon | permutation
  tracking.experiment, output_dir

examples:
  fatigue-lab compare sweep=latest
  fatigue-lab compare runs=[ID,ID] test=permutation
  fatigue-lab compare "filter=params.band = 'alpha' AND params.cv = 'purged'" metric=roc_auc"""


def main(arguments: Namespace) -> int:
    from fatigue_lab.cli.terminal import Terminal, shown
    from fatigue_lab.config.options import CompareOptions, read_options
    from fatigue_lab.evaluation.evaluated import METRIC_TITLES, SIMULATED, interval, p_text
    from fatigue_lab.workflows.compare import compare

    terminal = Terminal()
    result, folder = compare(read_options(CompareOptions, arguments.overrides), terminal)
    places, metric = {each.run_id: str(n) for n, each in enumerate(result.ranked, 1)}, result.metric
    rows = [
        [places[each.run_id], each.name, f"{each.mean(metric):.3f}", interval(each.summary(metric))]
        for each in result.ranked
    ]
    terminal.table(["Rank", "Configuration", METRIC_TITLES[metric], "95% CI"], rows, most=10)
    rows = [
        [
            f"{places[pair.first.run_id]} against {places[pair.second.run_id]}",
            f"{pair.difference.difference:+.3f}",
            "" if pair.difference.cohens_dz is None else f"{pair.difference.cohens_dz:.2f}",
            p_text(pair.difference.p_value),
            p_text(pair.p_holm),
        ]
        for pair in result.pairs
    ]
    if rows:
        terminal.say()
        terminal.table(
            ["Ranks", "Difference", "Cohen's dz", f"p ({result.test})", "Holm p"], rows, most=10
        )
    terminal.say(f"\n{result.verdict}", "bold")
    if any(each.simulated for each in result.ranked):
        terminal.say(SIMULATED, "cyan")
    for caution in result.cautions:
        terminal.caution(caution)
    terminal.say(f"Report: {shown(folder / 'report.html')}")
    terminal.next_command(f"export run={result.ranked[0].run_id} name=NAME")
    return 0
