"""What a run says of itself in MLflow: its cautions, and the description that its page opens with.

All of it comes from one `CVResult`, as the terminal's output and the run's files do.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fatigue_lab.cautions import CODES, LUCK, UNCHECKED, Caution, codes_of
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.scoring import metric_title
from fatigue_lab.reports.document import Document
from fatigue_lab.reports.model_card import markdown_text
from fatigue_lab.reports.run_report import (
    baseline_words,
    choice_words,
    headline,
    leak_free_words,
)
from fatigue_lab.tracking import tags
from fatigue_lab.wording import SIMULATED, counted

# MLflow refuses a tag of over 8,000 characters, and the user's own notes share the description.
_LONGEST_TAG, _LONGEST_CAUTION = 8000, 400
_MOST_CAUTIONS, _MOST_SUBJECTS = 6, 30
_PARTS = ("audit", "result")


def link(text: str, experiment_id: str, run_id: str) -> str:
    """Return a link to a run's page, which works at whatever address the UI has."""
    return f"[{markdown_text(text)}](#/experiments/{experiment_id}/runs/{run_id})"


def described(earlier: Mapping[str, str], **new: str) -> dict[str, str]:
    """Return the description's tag with `new` parts. The others, and a user's notes, are kept."""
    notes = earlier.get(tags.DESCRIPTION, "")
    ours = ""
    for name in _PARTS:
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        found = re.search(f"{start}(.*?){end}", notes, re.DOTALL)
        text = new.get(name, found[1].strip() if found else "")
        if found:
            notes = notes.replace(found[0], "")
        room = _LONGEST_TAG - len(ours + notes.strip() + start + end) - len("\n\n") * 3
        if text and room > 0:
            ours += f"{start}\n\n{text[:room]}\n\n{end}\n\n"
    return {tags.DESCRIPTION: ours + notes.strip()}


def configuration_tags(
    result: CVResult, experiment_id: str, earlier: Mapping[str, str]
) -> dict[str, str]:
    # MLflow shows three lines until "Show more" is clicked, so the first ones say it all.
    score = f"{metric_title(result.primary)} {result.mean():.3f}"
    score += ", on simulated data" if result.simulated else ""
    details = [headline(result), *baseline_words(result), *leak_free_words(result)]
    lines = [
        f"**{markdown_text(score)}.** Cautions: `{codes_of(result.cautions)}`.",
        _subject_links(result, experiment_id),
        *_caution_lines(result.cautions),
        markdown_text(" ".join([*details, *choice_words(result)])),
    ]
    if result.simulated:
        lines.append(SIMULATED)
    own = [[caution.code, str(caution)[:1000]] for caution in result.own_cautions]
    return {
        tags.CAUTIONS: codes_of(result.cautions),
        tags.OWN_CAUTIONS: json.dumps(own, ensure_ascii=False),
        **described(earlier, result="\n\n".join(lines)),
    }


def pruned_tags(result: CVResult, name: str) -> dict[str, str]:
    """MLflow has no status for a trial that was stopped, so the name says it."""
    text = (
        f"The sweep pruned this trial after {counted(len(result.results), 'subject')}, as it "
        "scored worse than earlier trials. It has no mean score."
    )
    return {
        tags.NAME: f"pruned: {name}",
        tags.CAUTIONS: UNCHECKED.code,
        **described({}, result=text),
    }


def subject_tags(result: SubjectResult, earlier: Mapping[str, str]) -> dict[str, str]:
    codes = list(result.artefacts)
    if not result.leak_free.testable:
        codes.append("time_confound")
    if not result.evidence.in_full:
        codes.append(UNCHECKED.code)
    text = f"{metric_title(result.primary)} {result.score:.3f} for subject {result.subject}."
    if "clock" in result.beside:
        text += f" The clock alone scores {result.beside['clock']:.3f}."
    text += " The parent run has the cautions on the whole study."
    return {
        tags.CAUTIONS: ", ".join(sorted(codes, key=CODES.index)) or "none",
        **described(earlier, result=markdown_text(text)),
    }


def audit_tags(document: Document, audited: Sequence[Any]) -> dict[str, str]:
    """Describe an audit, with links to the `audited` runs."""
    lines = [SIMULATED] if document.simulated else []
    lines.append(f"**{markdown_text(document.opening)}**")
    lines += [link("The audited run", run.info.experiment_id, run.info.run_id) for run in audited]
    lines.append("The artifact report.html has every check, and what to do next.")
    lines += _caution_lines(document.ranked_cautions)
    return described({}, result="\n\n".join(lines))


def verdict_tags(run: Any, verdict: str, sentence: str, audit_id: str) -> dict[str, str]:
    """Give a configuration's run its verdict, and a link to the audit, which is beside it."""
    text = (
        f"**{markdown_text(sentence)}** {link('Open the audit', run.info.experiment_id, audit_id)}"
    )
    return {tags.VERDICT: verdict, tags.AUDIT: audit_id, **described(run.data.tags, audit=text)}


def own_cautions(run_tags: Mapping[str, str]) -> tuple[Caution, ...]:
    """Read back the cautions that don't follow from a configuration's results."""
    if tags.OWN_CAUTIONS in run_tags:
        return tuple(Caution(text, code) for code, text in json.loads(run_tags[tags.OWN_CAUTIONS]))
    # Earlier releases kept a sweep's doubt about its winner only as a code.
    by_luck = tags.WON in run_tags and LUCK.code in run_tags.get(tags.CAUTIONS, "")
    return (LUCK,) if by_luck else ()


def _caution_lines(cautions: list[Caution]) -> list[str]:
    lines = [
        f"**Caution** (`{caution.code}`): {markdown_text(str(caution)[:_LONGEST_CAUTION])}"
        for caution in cautions[:_MOST_CAUTIONS]
    ]
    if more := cautions[_MOST_CAUTIONS:]:
        lines.append(f"The artifact report.html has more cautions: {codes_of(more)}.")
    return lines


def _subject_links(result: CVResult, experiment_id: str) -> str:
    weakest_first = sorted(
        zip(result.results, result.run_ids, strict=True), key=lambda pair: pair[0].score
    )
    links = [
        f"{link(subject.subject[:40], experiment_id, run_id)} {subject.score:.3f}"
        for subject, run_id in weakest_first[:_MOST_SUBJECTS]
    ]
    if more := weakest_first[_MOST_SUBJECTS:]:
        links.append(f"{len(more)} more are in the artifact scores.csv")
    return f"**Subjects**, weakest first: {' · '.join(links)}"
