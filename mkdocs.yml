site_name: drmodel
site_description: Demand bid and reserve offer stacks for a price-making electricity consumer
use_directory_urls: false # The site then also works from a folder, with no server.
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another site.
hooks: [.ci/linked_sources.py]
exclude_docs: "*.py"
markdown_extensions:
  - toc:
      # The anchors that GitHub makes, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.superfences
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - day.md
  - How-to guides:
      - tables.md
      - new-zealand.md
      - networks.md
      - plants.md
      - editing-models.md
      - reports.md
      - studies.md
  - Reference:
      - commands.md
      - case-format.md
      - python.md
      - formulations.md
      - benchmarks.md
      - glossary.md
  - Explanation:
      - method.md
      - proof.md
      - mathematics.md
      - code.md
