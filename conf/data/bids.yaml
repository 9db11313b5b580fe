# A BIDS folder. target= names an entity, or a column of participants.tsv or of the events.
name: bids
source: bids
root: ???
subjects: null
