site_name: bayesgrad
site_description: Bayesian graduation of mortality tables
strict: true
use_directory_urls: false
exclude_docs: _hooks.py
hooks: [docs/_hooks.py]
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions: [pymdownx.superfences, admonition]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_toc_entry: false
            show_source: false

nav:
  - Overview: index.md
  - tutorial.md
  - choosing.md
  - A whole study: [basis.md, term-basis.md]
  - Input: [data.md, records.md, study.md, published-tables.md]
  - Results: [results.md, report.md, checks.md, tail.md, warnings.md]
  - Pricing: [life-tables.md, portfolios.md, improvement.md, projection.md]
  - Models:
      - models/whittaker.md
      - models/human.md
      - models/surface.md
      - models/select.md
      - models/kimeldorf_jones.md
      - models/hierarchical_logit.md
      - models/threshold.md
      - models/isotonic.md
      - models/predictive_logit.md
      - models/law.md
      - models/relational.md
      - models/baselines.md
      - sampling.md
      - extending.md
  - Reference: [command-line.md, many.md, saved-format.md, limits.md, benchmarks.md, api.md, CONTRIBUTING.md]
