# fatigue-lab run
defaults:
  - _settings
  - _self_
  - data: simulated
  - band: beta
  - classifier: lda
  - pipeline: csp
  - cleaning: auto
  - recentre: none
  - cv: shuffled
  - experiment: null
