# The vote of the nearest training windows.
name: knn
estimator: sklearn.neighbors.KNeighborsClassifier
n_neighbors: 5
