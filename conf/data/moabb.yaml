# Any data set of MOABB, by its class name: pip install '.[moabb]'.
name: moabb
source: moabb
dataset: ???
subjects: null
