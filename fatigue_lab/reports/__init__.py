"""Figures, tables and HTML from results."""
