# Your own recordings, listed by `data.manifest`, or by `data.root` and `data.pattern`.
name: files
source: files
manifest: null
root: null
pattern: null
subjects: null
labels: column
