site_name: cope-gym
site_description: Concurrent planning and execution as a Gymnasium environment
site_dir: build/site
use_directory_urls: false # So that the site can be read straight from its folder.

nav:
  - Start here: index.md
  - The environment and its agents:
      - tutorial.md
      - model.md
      - instances.md
      - environment.md
      - agents.md
      - learning.md
      - own-models.md
      - training.md
      - studies.md
      - benchmark.md
      - results.md
  - The live planner:
      - live.md
      - live-auto.md
      - live-snapshots.md
      - robot.md
      - pddl.md
      - temporal.md
      - pddl-language.md
      - live-environment.md
      - live-benchmark.md
  - Portfolios of planners:
      - real-planners.md
      - logs.md
      - schedules.md
  - Reference:
      - glossary.md
      - api.md
      - performance.md
      - compatibility.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight:
      extend_pygments_lang:
        - { name: console, lang: bash } # The blocks hold commands without a prompt.
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            extensions: [scripts/docstring_examples.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
