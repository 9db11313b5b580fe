# OpenNeuro ds004902: rest after normal sleep and after sleep deprivation.
name: ds004902
source: bids
root: ???
task: eyesopen
default_target: session
classes: {"1": rested, "2": deprived}
# Session 1 is the rested one, whichever came first.
order_column: SessionOrder
orders: {"NS->SD": ["1", "2"], "SD->NS": ["2", "1"]}
