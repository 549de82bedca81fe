site_name: qubo_pp
# The manual links to the README, the plugins and the examples, so the site starts at this folder.
docs_dir: .
site_dir: build/site
exclude_docs: |
  /*
  !/README.md
  !/CONTRIBUTING.md
  !/docs/
  *.py
  __pycache__/
  !/examples/
  !/plugins/
  /plugins/*/*
  !/plugins/*/README.md
not_in_nav: /plugins/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - same-dir
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/fence_doctests.py]
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: README.md
  - For planners:
      - docs/grids.md
      - docs/solving.md
      - docs/output.md
      - docs/cases.md
      - docs/capacity.md
      - docs/restoration.md
      - docs/power-flows.md
      - docs/metrics.md
      - docs/proofs.md
      - docs/periods.md
      - docs/solving-again.md
      - docs/parallel.md
  - For researchers:
      - docs/formulations.md
      - docs/samplers.md
      - docs/tutorial.md
      - docs/plugins.md
  - Reference:
      - docs/reference.md
      - docs/fields.md
      - docs/files.md
      - docs/profile-files.md
      - docs/modelling.md
      - docs/glossary.md
      - docs/benchmarks.md
      - docs/architecture.md
      - CONTRIBUTING.md
