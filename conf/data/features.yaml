# A table with a row per window: subject, time in seconds, the target and features.
# fatigue-lab run data=features data.table=FILE 'data.features=[de_*,blink_*]' target=COLUMN
name: features
source: features
table: null
features: []
subjects: null
