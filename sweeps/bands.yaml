# fatigue-lab sweep sweep=bands
# Every classic band, with few to all electrodes.
sampler: grid
space:
  band: [delta, theta, alpha, alpha_low, alpha_high, beta, gamma]
  channels: [4, 8, 15, all]
