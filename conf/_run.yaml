# fatigue-lab run
defaults:
  - _settings
  - _self_
  - data: simulated
  - band: beta
  - pipeline: csp
  - classifier: lda
  - cleaning: auto
  - recentre: none
  - cv: shuffled
  - experiment: null
