"""List the tracked configurations, with the settings in which they differ.

Any setting of `run` keeps the runs with that value. The short ids work wherever an id does.

examples:
  fatigue-lab runs
  fatigue-lab runs band=alpha cv=purged sort=time
  fatigue-lab runs "filter=metrics.roc_auc > 0.8" limit=5
"""

import re
from datetime import datetime
from typing import Any

from fatigue_lab.config.options import RunsOptions
from fatigue_lab.config.request import Request
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.scoring import METRICS, OF_ALARMS, metric_sign
from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.document import Document, Result, Row, Table, write_report
from fatigue_lab.reports.setting_names import differing
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import Order
from fatigue_lab.tracking.query import asked_params, by_score, listed
from fatigue_lab.tracking.store import Store
from fatigue_lab.wording import counted

_SCORES = (*METRICS, *OF_ALARMS, "clock", "leak_free", "n_subjects")
_TAGS = (tags.CAUTIONS, tags.VERDICT, tags.SWEEP)
_WIDE = ("accuracy", "roc_auc", "r2", tags.SWEEP)
_BRIEF_SETTINGS = 6


def runs(request: Request, feedback: Feedback) -> Result:
    options = request.read(RunsOptions)
    key, most = options.sort.removeprefix("-"), options.limit
    greatest_first = key in ("score", "time", *_SCORES) and metric_sign(key) > 0
    descending = greatest_first != options.sort.startswith("-")
    order = _order(key, descending)
    found = listed(Store(), options, order, most and most + 1)
    if order[0].kind == "params":
        if not any(key in run.data.params for run in found):
            raise InputError(
                f"sort={key} is no score or setting of these runs. Try score, or time."
            )
        # MLflow sorts them as text.
        found.sort(key=lambda run: _natural(run.data.params.get(key, "")), reverse=descending)
    more, found = most and found[most:], found[:most]
    params = [asked_params(run) for run in found]
    # A run that could not be cleaned lacks those settings, and some other setting says why.
    keys = [
        name
        for name in differing(params)
        if not name.startswith("cleaning.") or len({p[name] for p in params if name in p}) > 1
    ]
    rows = [_row(run, keys) for run in found]
    known = dict.fromkeys(name for run in found for name in _scores(run))
    scores = [name for name in known if any(name in row for row in rows)]
    header = ["id", *scores, *keys, *_TAGS, "started", "code", "simulated", "name", "run_id"]
    wide = [*keys[_BRIEF_SETTINGS:], *_WIDE]
    mixed = len({row["simulated"] for row in rows}) > 1
    hidden = ["name"] * bool(keys) + ["simulated"] * (not mixed)
    table = Table("runs", "Runs", rows, main=True, header=header, wide=wide, hidden=hidden)
    document = Document(
        f"{counted(len(rows), 'configuration')}, by {key}",
        all(row["simulated"] for row in rows),
        tables=[table],
        notes=["There are more. Narrow them, or add limit=all."] * bool(more),
    )
    return write_report(document, options.output_dir, "runs", rows[0]["run_id"])


def _order(key: str, descending: bool) -> list[Order]:
    if key == "score":
        return by_score(descending)
    if key == "time":
        return [Order("attributes", "start_time", descending)]
    return [Order("metrics" if key in _SCORES else "params", key, descending)]


def _scores(run: Any) -> list[str]:
    own = [name for name in run.data.metrics if f"metrics.{name}.function" in run.data.params]
    return [*_SCORES, *own]


def _natural(text: str) -> tuple[float, str]:
    return (
        (float(text), "") if re.fullmatch(r"-?\d+(\.\d*)?(e-?\d+)?", text) else (float("inf"), text)
    )


def _row(run: Any, keys: list[str]) -> Row:
    data, run_id = run.data, run.info.run_id
    # A spreadsheet would take 1234e567 for a number.
    short = next((run_id[:n] for n in range(8, 32) if re.search("[a-df]", run_id[:n])), run_id)
    return (
        {"id": short, "name": run.info.run_name, "run_id": run_id}
        | {key: data.params.get(key) for key in keys}
        | {name: data.metrics[name] for name in _scores(run) if name in data.metrics}
        | {"n_subjects": int(data.metrics.get("n_subjects", 0))}
        | {name: data.tags.get(name) for name in _TAGS}
        | {"started": f"{datetime.fromtimestamp(run.info.start_time / 1000):%Y-%m-%d %H:%M}"}
        | {"code": _code_version(data.tags)}
        | {"simulated": data.tags[tags.SIMULATED] == "true"}
    )


def _code_version(run_tags: dict[str, str]) -> str:
    """Return the release, and the start of the digests of its code and of the user's."""
    digests = [run_tags.get(f"version.{name}", "")[:6] for name in ("code", "own_code")]
    return "+".join(filter(None, [run_tags.get("version.fatigue-lab"), *digests]))


def main(request: Request, terminal: Terminal) -> int:
    return show_result(terminal, runs(request, terminal))
