# fatigue-lab run -m, and fatigue-lab sweep
defaults:
  - _settings
  - _self_
  - data: simulated
  - band: beta
  - classifier: lda
  - pipeline: csp
  - cleaning: auto
  - recentre: none
  - cv: purged
  - experiment: null
  - override hydra/sweeper: fatigue_lab
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none
