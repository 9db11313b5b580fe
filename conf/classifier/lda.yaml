# Every key below `estimator` is an argument of that class.
name: lda
estimator: fatigue_lab.models.FisherLDA
priors: empirical
