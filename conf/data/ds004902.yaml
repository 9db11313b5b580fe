# OpenNeuro ds004902: rest after normal sleep and after sleep deprivation.
name: ds004902
source: bids
root: ???
task: eyesopen
default_target: session
classes: {"1": rested, "2": deprived}
