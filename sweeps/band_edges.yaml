# fatigue-lab sweep sweep=band_edges
# Which frequencies carry the effect?
sampler: tpe
pruner: median
n_trials: 40
settings:
  band.name: searched
space:
  band.low: {low: 1, high: 30}
  band.high: {low: 4, high: 40}
