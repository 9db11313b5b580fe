# A BIDS folder, given as `data.root`.
name: bids
source: bids
root: ???
subjects: null
