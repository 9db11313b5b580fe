"""`reproduce`: each paper's tables and figures on the chosen data."""
