# For a number: regression with a kernel. Errors under `epsilon` cost nothing, so scale it to the
# target.
name: svr
estimator: sklearn.svm.SVR
kernel: rbf
C: 1.0
gamma: scale
epsilon: 0.1
