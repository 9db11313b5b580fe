"""Put a model behind MLflow's scoring server.

POST {"inputs": [window, ...]} to /invocations. A window is a list of channels' raw samples or,
for a model of a table, a row of features.

examples:
  fatigue-lab serve model=export/model port=5001
  curl -H 'Content-Type: application/json' -d @export/model/serving_input_example.json \\
    http://127.0.0.1:5001/invocations
"""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from fatigue_lab.config.options import ServeOptions
from fatigue_lab.config.request import Request
from fatigue_lab.portable.trust import TRUST_VARIABLE
from fatigue_lab.reports.model_card import lost_between_calls
from fatigue_lab.reports.terminal import Terminal
from fatigue_lab.tracking.model_folder import model_files
from fatigue_lab.tracking.models import load_model
from fatigue_lab.tracking.records import write_files
from fatigue_lab.tracking.servers import free_port, mlflow_server, scoring_arguments


def main(request: Request, terminal: Terminal) -> int:
    options = request.read(ServeOptions)
    cautions: list[str] = []
    model = load_model(options.model, options.trust, cautions.append)
    host, port = options.host, free_port(options.host, options.port, 5001)
    variables = {}
    if options.trust:  # The server finds the user's modules where this process did.
        variables[TRUST_VARIABLE] = ",".join(options.trust)
        variables["PYTHONPATH"] = os.pathsep.join(sys.path)
    terminal.note("Starting MLflow's scoring server. Ctrl-C stops it.")
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory() as folder:
        # The folder is written anew, so that no code that came with the model is run.
        write_files(Path(folder), model_files(model.to_files()))
        with mlflow_server(scoring_arguments(folder, host, port), host, port, variables) as server:
            layout = model.layout
            terminal.say(f"Serving at http://{host}:{port}/invocations", "bold")
            if layout.tabular:
                each = f"a row of {len(layout.ch_names)} features"
            else:
                each = (
                    f"{len(layout.ch_names)} channels by {layout.n_times} samples, in volts at "
                    f"{layout.sfreq:g} Hz"
                )
            names = " ".join(layout.ch_names)
            terminal.say(f'POST {{"inputs": [window, ...]}}, each {each}: {names}')
            for text in (*cautions, lost_between_calls(model)):
                terminal.caution(text)
            server.wait()
    return 0
