# Covariances in the tangent space at their Riemannian mean.
name: tangent
kind: tangent
