"""Rank tracked configurations, and test their differences across subjects.

examples:
  fatigue-lab compare sweep=latest
  fatigue-lab compare runs=[ID,ID] test=permutation
  fatigue-lab compare "filter=params.band = 'alpha' AND params.cv = 'purged'" metric=roc_auc
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from fatigue_lab.cautions import Caution, doubts
from fatigue_lab.config.options import CompareOptions
from fatigue_lab.config.request import Request
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation import comparison
from fatigue_lab.evaluation.comparison import PairedTest
from fatigue_lab.evaluation.cv_result import CVResult, rank
from fatigue_lab.evaluation.identity import differences
from fatigue_lab.evaluation.scoring import METRICS, check_rankable
from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.comparison_report import (
    Benchmark,
    benchmark_document,
    comparison_document,
    comparison_tables,
)
from fatigue_lab.reports.document import Document, Result, Table, document_of, write_report
from fatigue_lab.reports.score_tables import by_data_set, named_by
from fatigue_lab.reports.setting_names import differing
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.identities import identity_of
from fatigue_lab.tracking.query import configurations, get_run, own_run
from fatigue_lab.tracking.results import load_result
from fatigue_lab.tracking.store import Store


def compare(request: Request, feedback: Feedback) -> Result:
    options, store = request.read(CompareOptions), Store()

    def configuration_of(run_id: str) -> str:
        return own_run(store, own_run(store, run_id).data.tags.get(tags.PARENT, run_id)).info.run_id

    ids = [configuration_of(run_id) for run_id in options.runs]
    if options.sweep or options.filter or not ids:
        found = configurations(
            store, options.tracking.experiment, sweep=options.sweep, query=options.filter
        )
        ids += [run.info.run_id for run in found[::-1]]
    baseline = configuration_of(options.baseline) if options.baseline else None
    ids = list(dict.fromkeys([*ids, *([baseline] if baseline else ())]))
    loaded = [load_result(store, run_id) for run_id in feedback.track(ids, "Reading runs")]
    loaded = [each for each in loaded if each.results]
    metric = options.metric or (loaded[0].primary if loaded else "")
    if options.metric:
        own = {name for result in loaded for name in result.metric_names} - METRICS.keys()
        check_rankable(metric, sorted(own), "metric")
    if lacking := [each.run_id for each in loaded if not each.scores(metric)]:
        raise InputError(
            f"Run {lacking[0]} has no {metric}: classifiers and regressors don't compare, and a "
            "run may lack an alarm or a newer metric. Narrow the runs, or set metric=."
        )
    keys = differing([each.params | each.asked for each in loaded])
    ranked = rank(named_by(keys, loaded), metric)
    if len(ranked) < 2:
        raise InputError(
            f"A comparison needs two configurations, and this finds {len(ranked)}. Name more with "
            "runs=[ID,ID], sweep= or filter=."
        )
    sets = by_data_set(loaded)
    across = 1 < len(sets) < len(loaded)
    if across:
        document, best = _across_data_sets(sets, metric, options.test, baseline)
    else:
        reference = next((each for each in ranked if each.run_id == baseline), None)
        document = comparison_document(comparison.compare(ranked, metric, options.test, reference))
        best = ranked[0].run_id
    document.cautions += _beyond_settings(store, sets.values() if across else [loaded])
    return write_report(document, options.output_dir, "compare", best)


def _beyond_settings(store: Store, groups: Iterable[list[CVResult]]) -> list[Caution]:
    """List what differs between runs that are compared, and that their names don't show."""
    changes: list[str] = []
    for runs in groups:
        changes += differences([identity_of(store, get_run(store, run.run_id)) for run in runs])
    listed = "; ".join(dict.fromkeys(changes))
    text = f"Besides their settings, the runs differ in: {listed}."
    return [Caution(text, "changed")] if changes else []


def _across_data_sets(
    sets: dict[str, list[CVResult]], metric: str, test: PairedTest, baseline: str | None
) -> tuple[Document, str]:
    """Rank and test within each set. A method is known by the settings that differ within one."""
    keys = [k for own in sets.values() for k in differing([c.params | c.asked for c in own])]
    sets = {name: named_by(list(dict.fromkeys(keys)), own) for name, own in sets.items()}
    document = benchmark_document(benchmark := Benchmark(sets, metric))
    tables = defaultdict[str, list[Table]](list)
    for name, own in sets.items():
        reference = next((each for each in own if each.run_id == baseline), None)
        within = comparison.compare(rank(own, metric), metric, test, reference)
        for table in comparison_tables(within):
            rows = [row | {"data_set": name} for row in table.rows]
            tables[table.name].append(replace(table, rows=rows))
    for name, parts in tables.items():
        if name:
            rows = [row for part in parts for row in part.rows]
            header = [*parts[0].header, "data_set"]
            document.tables.append(replace(parts[0], rows=rows, header=header))
    return document, benchmark.best.run_id


def main(request: Request, terminal: Terminal) -> int:
    result = compare(request, terminal)
    status = show_result(terminal, result)
    if doubts(document_of(result).cautions):
        terminal.next_command(f"audit run={result.run_id}")
    else:
        terminal.next_command(f"export run={result.run_id} name=NAME")
    return status
