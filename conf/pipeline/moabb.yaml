# fatigue-lab run pipeline=moabb pipeline.file=FILE
# A pipeline in MOABB's format, given as `pipeline.file`. As in MOABB, it gets microvolts.
kind: steps
file: ???
unit: uV
