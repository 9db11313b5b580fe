# fatigue-lab index
defaults:
  - _self_
  - data: simulated
  - band: alpha

input: null
speed: null
stream: null
stream_type: null
source_id: null
outlet: null
jsonl: null
target: null
reference_s: 300
window_s: 20
step_s: 5
measure: frobenius
covariance: between
regions: null
rereference: auto
quantile: 0.95
artifact_factor: auto
max_bad: auto
threshold: 0.5
hold_s: 30
alarm: {}
calibration: null
name: null
model: null
scale: null
sfreq: null
ch_names: null
eeg: null
duration_s: null
timeout_s: 60
seed: 0
jobs: null
scheduler: null
output_dir: null
tracking:
  experiment: fatigue-lab
cache:
  dir: null
  max_gb: 2.0
