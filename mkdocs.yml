# python3 scripts/run.py docs builds this into site/. `mkdocs serve` shows it, with search.
site_name: jaxcens
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
hooks: [scripts/site_pages.py]
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
markdown_extensions: [tables, pymdownx.superfences, toc: { permalink: true }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site_pages.py:RuntimeDocstrings]
            # Options taken through **options are not in the signature; a test checks those that are.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            separate_signature: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - tutorial.md
  - Jobs:
      - trends.md
      - exports.md
      - networks.md
      - loads.md
      - compliance.md
      - report.md
  - Your own model:
      - noise.md
      - checking.md
      - terms.md
      - extensions.md
      - parts.md
      - studies.md
      - from-r.md
  - Methods and evidence:
      - model.md
      - evidence.md
      - performance.md
      - architecture.md
  - Reference:
      - data.md
      - command.md
      - api.md
      - reference.md
      - CHANGELOG.md
