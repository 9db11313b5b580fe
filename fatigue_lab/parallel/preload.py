"""What the fork server imports, so that no worker has to."""

import gc
from importlib import import_module

gc.disable()
for name in ("fatigue_lab.evaluation.loop", "fatigue_lab.data.datasets.loading"):
    import_module(name)
# Frozen objects are never scanned: workers keep sharing their pages, and exit at once.
gc.freeze()
gc.enable()
