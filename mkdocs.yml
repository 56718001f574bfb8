site_name: jaxcast
site_description: "ARIMA forecasting in JAX: batched, exact and differentiable"
site_dir: build/site
use_directory_urls: false # so that the site also works from a folder, with no server

theme:
  name: material
  font: false # nothing is fetched from other sites
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/sales.md
      - tutorials/monte-carlo.md
      - tutorials/gradients.md
  - Forecasting:
      - command-line.md
      - input-formats.md
      - estimators.md
      - real-series.md
      - calendars.md
      - automatic.md
      - ensemble.md
      - model-files.md
      - plots.md
      - scaling.md
      - migration.md
  - Theory and research:
      - model.md
      - gradients.md
      - studies.md
  - Reference:
      - reference.md
      - performance.md
      - architecture.md
      - adjoint.md

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            # Griffe does not see the arguments of a NamedTuple or an Enum.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            extensions: ["docs/hooks.py:Docstrings"]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
