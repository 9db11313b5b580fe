# @package _global_
# fatigue-lab run experiment=no_effect
# A simulated study with nothing to find: scores should lie at chance.
defaults:
  - override /data: simulated

data:
  effect_scale: 0
