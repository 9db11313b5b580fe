# Fisher's linear discriminant, as in the papers. `classifier.priors=equal` weighs classes alike.
name: lda
estimator: fatigue_lab.models.FisherLDA
priors: empirical
