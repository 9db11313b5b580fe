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
  - glossary.md
  - tutorial.md
  - study-design.md
  - Guides: [data.md, vigilance.md, preprocessing.md, extending.md, evaluation.md, verdicts.md, explaining.md, sweeps.md, questions.md, tracking.md, models.md, alarms.md, records.md, monitoring.md, papers.md, python.md]
  - Reference: [settings.md, reading.md, methods.md, simulator.md, formats.md, api.md, validation.md, performance.md, architecture.md]
