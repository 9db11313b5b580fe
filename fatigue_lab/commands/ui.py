"""Open MLflow's UI on the tracked runs.

The store is ./mlruns, unless MLFLOW_TRACKING_URI names another.

examples:
  fatigue-lab ui
  fatigue-lab ui port=8080 browser=false
"""

import os
import sys
import webbrowser
from contextlib import suppress

from fatigue_lab.config.options import UiOptions
from fatigue_lab.config.request import Request
from fatigue_lab.reports.terminal import Terminal
from fatigue_lab.tracking.query import landing_experiment
from fatigue_lab.tracking.servers import (
    free_port,
    mlflow_server,
    runs_link,
    ui_arguments,
    ui_variables,
)
from fatigue_lab.tracking.store import Store

# A link or a saved view can do none of these.
_TIPS = (
    "On your first visit, click 'Override saved view', so that Back and a reload keep the columns. "
    "Also close the panel 'MLflow Assistant', so that a run's page opens with its score.",
    "To compare runs, tick them and click 'Compare'. Then choose the settings to plot under "
    "'Parameters', or switch on 'Show diff only' below the plot.",
)


def main(request: Request, terminal: Terminal) -> int:
    options, store = request.read(UiOptions), Store()
    experiment_id = landing_experiment(store, options.tracking.experiment)

    def show(base: str) -> None:
        link = runs_link(store, base, experiment_id)
        terminal.say(f"Runs: {link}", "bold")
        for tip in _TIPS:
            terminal.say(tip)
        # Without a display, Python would start a text browser in this terminal.
        display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
        if options.browser and display and sys.stdout.isatty():
            webbrowser.open(link)

    if store.is_server:
        show(str(store))
        return 0
    host, port = options.host, free_port(options.host, options.port, 5000)
    terminal.note(f"Starting MLflow on {store}. Ctrl-C stops it.")
    if store.read_only:
        terminal.note("The store is read-only, so nothing that you change in the UI is kept.")
    with (
        suppress(KeyboardInterrupt),
        mlflow_server(
            ui_arguments(store, host, port), host, port, ui_variables(host, port)
        ) as server,
    ):
        show(f"http://{host}:{port}")
        server.wait()
    return 0
