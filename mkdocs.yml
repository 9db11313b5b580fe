site_name: Fatigue Lab
theme:
  name: material
  font: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_source: false
            show_root_heading: true
            show_bases: false
            heading_level: 3
markdown_extensions: [pymdownx.superfences]
nav:
  - index.md
  - install.md
  - tutorial.md
  - How-to guides:
      - own-recordings.md
      - seed-vig.md
      - transfer.md
      - data.md
      - preprocessing.md
      - evaluation.md
      - vigilance.md
      - extending.md
      - sweeps.md
      - tracking.md
      - explaining.md
      - questions.md
      - models.md
      - alarms.md
      - monitoring.md
      - records.md
      - papers.md
      - python.md
  - Reference: [glossary.md, settings.md, reading.md, formats.md, simulator.md, api.md]
  - Explanation: [study-design.md, verdicts.md, methods.md, validation.md, performance.md, architecture.md]
