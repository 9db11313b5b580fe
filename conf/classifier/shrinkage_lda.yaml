# A linear discriminant with a shrunk covariance, for many features.
name: shrinkage_lda
estimator: sklearn.discriminant_analysis.LinearDiscriminantAnalysis
solver: lsqr
shrinkage: auto
