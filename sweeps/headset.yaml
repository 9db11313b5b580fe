# fatigue-lab sweep sweep=headset
# How few electrodes are enough? The reference uses only those, as a small headset must.
sampler: grid
objectives: [balanced_accuracy, channels]
settings:
  reference: selected
space:
  band: [theta, alpha, beta]
  channels: {low: 3, high: 16}
