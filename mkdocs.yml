site_name: callweave
site_description: Communities of subscribers from a telecom operator's call logs
site_dir: out/site
use_directory_urls: false # so that the built site also opens from a disk
exclude_docs: tools/
hooks: [docs/tools/site.py]
watch: [lib, README.md, CHANGELOG.md, CONTRIBUTING.md]

theme:
  name: material
  font: false # nothing is fetched from other hosts
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [lib]
          options:
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

nav:
  - Home: README.md
  - Tutorial: tutorial.md
  - For the analyst:
      - analyst/segments.md
      - analyst/households.md
      - analyst/churn.md
      - analyst/fraud.md
      - analyst/investigate.md
      - analyst/results.md
      - analyst/choosing-a-method.md
      - analyst/python.md
  - Research tools:
      - analyst/describe.md
      - analyst/compare.md
      - analyst/generate.md
      - analyst/predict-links.md
      - analyst/recommend.md
  - For the data engineer:
      - engineer/reading-a-log.md
      - engineer/pseudonyms.md
      - engineer/refresh.md
      - engineer/erase.md
      - engineer/engines.md
      - engineer/spark.md
      - engineer/cluster.md
      - engineer/lake.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/settings.md
      - reference/api.md
      - reference/inputs.md
      - reference/formats.md
      - reference/run-folder.md
      - reference/tables.md
      - reference/features.md
      - reference/licences.md
  - The methods:
      - methods/ties.md
      - methods/communities.md
      - methods/circles.md
      - methods/spokes.md
      - methods/blocks.md
      - methods/measures.md
      - performance.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
