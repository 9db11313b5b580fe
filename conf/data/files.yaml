# Your own recordings: data.manifest=FILE, or data.root=DIR with data.pattern=. See docs/data.md.
name: files
source: files
manifest: null
root: null
pattern: null
subjects: null
labels: column
