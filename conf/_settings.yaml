# Settings outside the groups. fatigue_lab/config/schema.py describes each one.
target: null
numeric_target: false
where: {}
signals: [eeg]
per_signal: {}
channels: auto
csp_pairs: auto
reference: average
notch: null
resample: null
reject_uv: null
smoothing_s: null
alarm: {}
metrics: {}
epochs:
  length_s: 0.8
  offset_s: 0.0
  context_s: 0.0
  step_s: null
seed: 0
jobs: null
scheduler: null
output_dir: null
tracking:
  experiment: fatigue-lab
cache:
  dir: null
  max_gb: 2.0
