"""One module per family of formats. Each gives a `Recording` as the file describes itself."""
