# SOBI if there is an EOG. There is no cleaning with `cv=subject`, with recentring, or if
# `reference` is `none` or `selected`.
name: auto
kind: auto
