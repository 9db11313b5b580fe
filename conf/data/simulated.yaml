# The papers' study, simulated.
name: simulated
source: simulated
subjects: null
seed: ${seed}
n_subjects: 20
sfreq: 500
block_minutes: [18, 9, 18, 18, 9, 18]
blocks: [2, 5]
fatigue_curve: [0, 1]
variability: 1.0
effect_scale: 1.0
effects:
  alpha: 1.0
  theta: 1.0
  beta: 1.0
  workload: 1.0
  interaction: 1.0
  blinks: 1.0
  behaviour: 1.0
  kss: 1.0
  drift: 1.0
