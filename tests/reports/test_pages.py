"""A report opens with its finding, fits its page, and says what it leaves out."""

import html
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from playwright.sync_api import sync_playwright
from recordings import write_study

from fatigue_lab.cautions import Caution
from fatigue_lab.evaluation.evidence.verdict import Judgement
from fatigue_lab.reports.audit_report import _advice
from fatigue_lab.reports.document import Document, Table

pytestmark = pytest.mark.usefixtures("undrawn")


def report(project):
    return html.unescape((project.folder / "out/report.html").read_text())


def finding(project):
    return re.search(r'</h1>\s*<p class="lead"><b>(.*?)</b>', report(project))[1]


def wide_page(n_rows=3):
    rows = [
        {"subject": f"Subject_{row}_" + "Участник" * 9, "note": "被験者" * 20}
        | {f"measurement_{column}": 100 * row + column + 0.5 for column in range(30)}
        | {f"95%_CI_{column}": "-0.512 to -0.134" for column in range(8)}
        for row in range(n_rows)
    ]
    table = Table("wide", "Wide", rows, main=True)
    return Document("x" * 200, False, tables=[table]).files()["report.html"], table


def test_a_wide_table_goes_on_below_with_its_names_and_every_cell():
    page, table = wide_page()
    parts = re.findall("<table>.*?</table>", page, re.DOTALL)
    _, cells = table.display()
    assert len(parts) > 1
    assert all(row[0] in part for row in cells for part in parts)
    assert all(f">{cell}<" in page for row in cells for cell in row)


def test_a_long_table_says_where_its_other_rows_are():
    assert "3 more rows are in wide.csv" in wide_page(403)[0]
    only_shown = Table("", "Long", [{"row": f"r{number}"} for number in range(403)], main=True)
    assert ">r402<" in Document("", False, tables=[only_shown]).files()["report.html"]


@pytest.mark.slow
def test_nothing_is_cut_off_in_a_browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("install Chromium")
    hidden = "parts => parts.map(part => part.scrollWidth - part.clientWidth)"
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        for width in (1440, 1000):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.set_content(wide_page()[0])
            assert set(page.locator("html, table").evaluate_all(hidden)) == {0}


def test_inspect_counts_what_can_be_used_and_says_what_it_does_not_draw(project):
    names = [f"E{number}" for number in range(1, 71)]
    manifest = write_study(project.folder, ["01"], names=names, seconds=16)
    with manifest.open("a") as file:
        file.write("0_alert.fif,02,alert\n")
    data = ("data=files", "data.manifest=manifest.csv", "output_dir=out")
    out = project.call("inspect", *data, status=1).out
    assert (
        finding(project)
        == "1 of 2 subjects can be used, with 40 epochs of the classes alert, tired."
    )
    assert finding(project) in out
    assert "The signal shows 64 of 70 channels" in report(project)


def test_the_index_explains_its_threshold_and_which_label_calls_for_an_alarm(project, study):
    timing = ("reference_s=12", "window_s=4", "step_s=2", "hold_s=6", "threshold=0.4")
    out = project.call(
        "index", *study, *timing, "alarm.state=tired", "jobs=1", "output_dir=out"
    ).out
    assert finding(project).startswith("The alarm detects")
    assert finding(project) in out
    assert "The label 'tired' calls for an alarm" in out
    assert "threshold (0.4) for 6 s" in report(project)


def advice(verdict, *codes, design="blocks"):
    cautions = tuple(Caution("", code) for code in codes)
    run = SimpleNamespace(cautions=cautions, pooled=False)
    return _advice(Judgement(verdict, design, "", 8, 0.5, cautions), run)


def test_advice_follows_from_the_verdict_and_its_reason():
    unsupported = {
        c: advice("not_supported", c) for c in ("at_chance", "time_confound", "low_power")
    }
    assert all("n't report" in text and "there may be no" in text for text in unsupported.values())
    assert [code for code, text in unsupported.items() if "more blocks" in text] == ["low_power"]
    assert "time could give it" in unsupported["time_confound"]
    assert "blocks" not in advice("not_supported", "low_power", design="groups")
    assert "Don't report" in advice("confounded", "at_chance", "time_confound")
    assert "Quote" in advice("supported")
    assert "Quote" not in advice("supported", "duplicate_signal")


def test_a_summary_needs_no_numerical_library_but_numpy():
    code = "import sys, fatigue_lab.reports.terminal; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "scipy", "sklearn"} & set(loaded)
