# Cao et al. 2019 (figshare 6427334): sustained driving, labelled by reaction to lane departures.
name: cao2019
source: files
root: ???
pattern: s{subject}_{session}.set
labels: reaction_time
stimulus: ["251", "252"]
response: ["253"]
thresholds: [1.5, 2.5]
