# Any data set of MOABB, named by `data.dataset`. It needs the extra `moabb`.
name: moabb
source: moabb
dataset: ???
subjects: null
