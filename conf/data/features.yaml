# fatigue-lab run data=features data.table=FILE 'data.features=[de_*,blink_*]' target=COLUMN
# A table of your own features, with a row for each window.
name: features
source: features
table: null
features: []
subjects: null
