"""The only code that imports MLflow: the store, runs and models."""

import os

# MLflow reads these as it is imported, and its servers inherit them.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
