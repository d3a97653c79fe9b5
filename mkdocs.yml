# Zensical builds the manual from this file; run it through .ci/manual.py.
site_name: bayesgrad
site_description: Bayesian graduation of mortality tables
strict: true
use_directory_urls: false

# The site has the layout of the repository, so the same links work in both.
docs_dir: .
exclude_docs: |
  /*
  !/README.md
  !/CONTRIBUTING.md
  !/LICENSE
  !/docs/
  !/models/
  !/examples/
  !/bayesgrad/
  /bayesgrad/**/*.*
  !/bayesgrad/datasets/CREDITS.md
  __pycache__/

theme:
  font: false
  features: [content.code.copy]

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
  - Overview: README.md
  - docs/tutorial.md
  - Your job:
      - docs/pension-scheme.md
      - docs/term-insurer.md
      - docs/national-table.md
      - docs/pymc.md
  - Input:
      - docs/data.md
      - docs/records.md
      - docs/study.md
      - docs/published-tables.md
  - Models:
      - docs/choosing.md
      - models/whittaker.md
      - models/human.md
      - models/surface.md
      - models/select.md
      - models/projection.md
      - models/kimeldorf_jones.md
      - models/hierarchical_logit.md
      - models/threshold.md
      - models/isotonic.md
      - models/predictive_logit.md
      - models/law.md
      - models/relational.md
      - models/baselines.md
      - docs/sampling.md
      - docs/extending.md
      - docs/many.md
  - Results:
      - docs/results.md
      - docs/report.md
      - docs/checks.md
      - docs/tail.md
      - docs/warnings.md
  - Pricing:
      - docs/life-tables.md
      - docs/portfolios.md
      - docs/improvement.md
      - docs/projection.md
  - Reference:
      - docs/command-line.md
      - docs/basis.md
      - docs/saved-format.md
      - docs/api.md
  - Background:
      - docs/glossary.md
      - docs/limits.md
      - docs/benchmarks.md
      - docs/references.md
      - bayesgrad/datasets/CREDITS.md
      - docs/upgrading.md
      - CONTRIBUTING.md
