site_name: pcloud
theme: readthedocs
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Tasks:
      - normals.md
      - cleaning.md
      - meshing.md
      - comparing.md
      - search.md
      - dimension.md
      - graphs.md
      - extent.md
      - segments.md
      - diagrams.md
      - dynamic.md
      - tiles.md
  - Reference:
      - files.md
      - moving.md
      - api.md
      - estimator.md
      - signs.md
      - papers.md
      - architecture.md
      - measurements.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            show_submodules: false
