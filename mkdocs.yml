site_name: pcloud
theme: readthedocs
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: "*.py"
extra_css: [wide-tables.css]
nav:
  - Start: index.md
  - Learn:
      - Normals of a scan: first-normals.md
      - From a raw scan to a mesh: first-mesh.md
      - From several scans to one mesh: first-alignment.md
      - Comparing with a reference: first-comparison.md
      - troubleshooting.md
      - moving.md
  - Process scans:
      - normals.md
      - cleaning.md
      - aligning.md
      - meshing.md
      - comparing.md
      - volumes.md
      - viewing.md
      - files.md
  - Take a scene apart:
      - selecting.md
      - planes.md
      - ground.md
      - features.md
      - dimension.md
  - Measure and search:
      - extent.md
      - graphs.md
      - search.md
      - segments.md
  - Run at scale:
      - tiles.md
      - compiling.md
  - The papers' structures:
      - papers.md
      - diagrams.md
      - dynamic.md
  - Reference:
      - api.md
      - estimator.md
      - signs.md
      - measurements.md
      - architecture.md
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
            line_length: 120
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_submodules: false
