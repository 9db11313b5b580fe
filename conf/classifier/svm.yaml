# A support vector machine.
name: svm
estimator: sklearn.svm.SVC
kernel: rbf
C: 1.0
gamma: scale
