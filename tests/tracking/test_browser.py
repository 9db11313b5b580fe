import re
import shutil
import signal
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.slow
OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]


@contextmanager
def browsing(project):
    """Start the UI, and yield a page at its link with the tips that it printed."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("install Chromium")
    process = project.start("ui")
    try:
        _, link, *tips = (process.stdout.readline() for _ in range(4))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(60_000)
            expect.set_options(timeout=60_000)
            page.goto(link.split()[-1])
            try:
                yield page, "".join(tips)
            finally:
                page.screenshot(path=project.folder / "last.png")
    finally:
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=30)


def expect_first_row(page, best):
    top = page.locator('.ag-center-cols-container [row-index="0"]')
    for text in (f"{best['balanced_accuracy']:.4f}"[:4], best["band"], best["classifier"]):
        cell = top.get_by_role("gridcell").filter(has_text=re.compile(f"^{text}"))
        expect(cell.first).to_be_in_viewport(ratio=1)
    for text in ("time_confound", "confounded"):
        expect(top.get_by_text(text)).to_be_in_viewport(ratio=1)


@pytest.mark.usefixtures("undrawn")
def test_a_user_finds_what_they_came_for_at_each_click(project, study):
    project.call("run", "-m", "band=alpha,beta", "classifier=lda,svm", *study, "output_dir=out")
    ranking = project.table("out/ranking.csv")
    best, best_id = ranking.iloc[0], ranking["run_id"][0]
    scores = project.table("out/scores.csv").query("parent_run_id == @best_id")
    weakest = scores.loc[scores["balanced_accuracy"].idxmin()]
    project.call("audit", f"run={best_id[:8]}", "jobs=1")
    project.call("export", "sweep=latest", "subject=1", "name=driver_01", "alias=champion")
    project.folder = project.folder.rename(project.folder.with_name("moved"))

    with browsing(project) as (page, tips):

        def shows(text):
            expect(page.get_by_text(text).first).to_be_in_viewport()

        expect_first_row(page, best)
        page.screenshot(path=project.folder / "landing.png")
        assert "'Override saved view'" in tips
        page.get_by_role("button", name="Override saved view").click()
        assert "close the panel 'MLflow Assistant'" in tips
        page.locator('[data-component-id*="assistant"][data-component-id$="close"]').click()

        page.locator(f'a[href$="/runs/{best_id}"]').first.click()
        shows(f"Balanced accuracy {best['balanced_accuracy']:.3f}")
        shows("time_confound")
        shows("Verdict: confounded")
        page.screenshot(path=project.folder / "run.png")
        page.get_by_text("Show more").first.click()
        subjects = page.get_by_role("paragraph").filter(has_text="weakest first")
        for link, text in (
            (subjects.get_by_role("link").first, f"for subject {weakest['subject']}"),
            (page.get_by_role("link", name="Open the audit"), "The audited run"),
        ):
            expect(link).to_be_in_viewport(ratio=1)
            with page.expect_popup() as tab:  # MLflow opens a description's links in a new tab.
                link.click()
            expect(tab.value.get_by_text(text).first).to_be_in_viewport()
            tab.value.screenshot(path=project.folder / "linked.png")
            tab.value.close()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html", exact=True).first.click()
        expect(page.frame_locator("iframe").get_by_role("heading").first).to_be_visible()

        while f"/runs/{best_id}" in page.url:
            page.go_back()
        expect_first_row(page, best)
        page.reload()
        expect_first_row(page, best)

        for run_id in ranking["run_id"][:3]:
            row = page.get_by_role("row").filter(has=page.locator(f'a[href$="/runs/{run_id}"]'))
            row.first.get_by_role("checkbox", name="row selection").check()
        assert "'Compare'" in tips
        page.get_by_role("button", name="Compare", exact=True).click()
        shows("Comparing 3 Runs")
        assert "'Show diff only'" in tips
        page.get_by_text("Show diff only").first.click()
        for setting in ("band", "classifier"):
            expect(
                page.get_by_role("row").filter(has_text=re.compile(f"^{setting}")).first
            ).to_be_visible()
        page.screenshot(path=project.folder / "compare.png")

        page.goto(page.url.partition("#")[0] + "#/models/driver_01/versions/1")
        shows("champion")
        assert "\\" not in page.locator("body").inner_text()
