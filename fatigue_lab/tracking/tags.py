"""The names under which runs are stored. docs/formats.md describes them."""

RUN_VERSION = "1"

FORMAT = "fatigue_lab.format"
KIND = "kind"
CONFIGURATION, SUBJECT = "configuration", "subject"
PARENT = "mlflow.parentRunId"
JOB = "fatigue_lab.job"
HOST = "fatigue_lab.host"
KEY = "fatigue_lab.configuration"
SWEEP = "sweep"
FINGERPRINT = "data_fingerprint"
SIMULATED = "simulated"
STUDY, TRIAL, PRUNED = "study", "trial", "pruned"
SKIPPED = "skipped_subjects"

RESULT_FILE = "result.json"
CONFIG_FILE = "config.yaml"
