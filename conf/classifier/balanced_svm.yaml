# A support vector machine in which every class weighs the same.
name: balanced_svm
estimator: sklearn.svm.SVC
kernel: rbf
C: 1.0
gamma: scale
class_weight: balanced
