# The nearest Riemannian class mean; `classifier` is not used.
name: mdm
kind: mdm
