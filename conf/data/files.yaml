# Your own recordings, listed in a manifest: see docs/data.md.
name: files
source: files
manifest: ???
subjects: null
