# Hinss et al.: rest and three levels of workload, through MOABB.
name: hinss2021
source: moabb
dataset: Hinss2021
subjects: null
