site_name: isomass
site_description: Conservative, bounded, high-order remap between meshes
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, examples, src]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/grid
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site/style.css]
extra:
  # The hooks write this file. Under any other name, the offline plugin fetches one from a CDN.
  polyfills: [site/iframe-worker.js]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 1000 # The style sheet wraps signatures, so no formatter is needed.
            show_attribute_values: false
            filters: ["!^_", "^__call__$"]
            docstring_section_style: list
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}

nav:
  - Start:
      - Home: index.md
      - tutorial.md
      - peers.md
      - glossary.md
  - Remap:
      - remap.md
      - regrid.md
      - sphere.md
      - coupling.md
      - moving-meshes.md
      - zones.md
      - columns.md
      - points.md
      - rings.md
      - methods.md
      - mpi.md
  - Other solvers:
      - advection.md
      - transport.md
      - ground-states.md
  - Reference:
      - reference.md
      - commands.md
      - meshes.md
      - files.md
      - netcdf.md
      - stored.md
      - examples.md
  - Measurements:
      - performance.md
      - papers-remap.md
      - papers-advection.md
      - papers-transport.md
      - papers-ground-states.md
  - The project:
      - internals.md
      - contributing.md
      - changelog.md
      - Licence: licence.md
