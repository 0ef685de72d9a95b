"""The widgets in a real JupyterLab, started by `workbench lab` on the loopback address."""

import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest
from notebook_files import write_notebook

from workbench.publishing.workspace import MARKER

PUMP = """
import workbench as wb
pump = wb.Net("pump", parameters={"mttr": 10.0})
pump.place("Up", 1)
pump.place("Down")
pump.transition("fail", wb.Exponential(mean=100), inputs="Up", outputs="Down")
pump.transition("repair", wb.Exponential(mean="mttr"), inputs="Down", outputs="Up")
pump.measure("down", "#Down")
wb.play(pump)
"""
# Nothing that would ask a server elsewhere for news, updates or extensions.
PRIVATE = [
    "--LabApp.extension_manager=readonly",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
LAST_PLOTTED = "document.querySelector('.workbench-panel .js-plotly-plot')?.calcdata?.at(-1).at(-1).y"


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    write_notebook(folder / "notebooks/start.ipynb", PUMP, "wb.explore(pump, until=1000)")
    (folder / MARKER).touch()
    settings = folder / "config/lab/user-settings/@jupyterlab/notebook-extension/tracker.jupyterlab-settings"
    settings.parent.mkdir(parents=True)
    settings.write_text('{"windowingMode": "none"}')
    own = {f"JUPYTER_{kind}_DIR": str(folder / kind.lower()) for kind in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-c", "from workbench.cli import main; main()", "lab", *PRIVATE]
    command += ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"]
    with subprocess.Popen(command, cwd=folder, env=os.environ | own) as process:
        try:
            while not (
                found := [file for file in folder.glob("runtime/jpserver-*.json") if file.read_text()]
            ):
                assert process.poll() is None, "JupyterLab did not start"
                time.sleep(0.2)
            yield json.loads(found[0].read_text())
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def page(browser, server):
    page = browser.new_page(viewport={"width": 1300, "height": 1600})
    page.set_default_timeout(180_000)
    page.goto(f"{server['url']}?token={server['token']}")
    kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
    page.wait_for_function(f"{kernel}?.status === 'idle' && {kernel}.connectionStatus === 'connected'")
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    return page


def test_the_server_asks_for_its_token(browser, server):
    stranger = browser.new_context().request
    assert stranger.get(f"{server['url']}api/contents").status == 403
    assert stranger.get(f"{server['url']}api/contents?token={server['token']}").ok


def test_a_click_on_a_transition_fires_it(page):
    def wait_for_marking(up, down):
        tokens = "[...document.querySelectorAll('.workbench-game .place')].map(p => p.dataset.tokens).join()"
        page.wait_for_function(f"{tokens} === '{up},{down}'")

    wait_for_marking(1, 0)
    page.click(".workbench-game svg [role=button]")
    wait_for_marking(0, 1)
    page.get_by_role("button", name="Undo", exact=True).click()
    wait_for_marking(1, 0)
    page.get_by_role("button", name="Random step").click()
    wait_for_marking(0, 1)


def test_a_slider_changes_the_figure_and_the_download(page):
    page.wait_for_function(f"Math.abs({LAST_PLOTTED} - 10 / 110) < 1e-7")
    handle = page.locator(".workbench-panel .noUi-handle").first
    handle.hover()
    page.mouse.down()
    page.mouse.move(1290, handle.bounding_box()["y"], steps=3)  # past its end, at ten times the first value
    page.mouse.up()
    page.wait_for_function(f"Math.abs({LAST_PLOTTED} - 100 / 200) < 1e-7")
    assert "pump.with_parameters(mttr=100.0)" in page.inner_text(".workbench-panel .python")
    with page.expect_download() as download:
        page.click(".workbench-panel a.data")
    assert pd.read_csv(download.value.path())["value"].iloc[-1] == pytest.approx(0.5)


def test_an_invalid_value_shows_a_message_in_place(page):
    page.get_by_label("mttr").fill("-1")
    page.keyboard.press("Enter")
    page.locator(".workbench-panel").get_by_text("must be above 0").wait_for()
    assert page.locator(".workbench-panel .js-plotly-plot").count() == 0
