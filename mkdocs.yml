# `make site` builds this into build/site, which needs no server and no network.
site_name: cdcjax
site_dir: build/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: "*.py"
not_in_nav: /repository/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.tabs]
extra_css: [site.css]
extra:
  polyfills: [instead-of-iframe-worker.js]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The same anchors as on GitHub.

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py]
            docstring_style: null
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home:
      - index.md
      - installing.md
  - Tutorial: tutorial.md
  - Guides:
      - Reproduce the paper:
          - guides/paper.md
      - Value a scheme:
          - guides/your-scheme.md
          - guides/members.md
          - guides/curves.md
          - guides/rules.md
          - guides/employers.md
          - guides/stresses.md
          - guides/continuity.md
          - guides/illustration.md
      - Its second year:
          - guides/second-year.md
          - guides/statements.md
          - guides/working.md
      - Design and compare:
          - guides/comparing.md
          - guides/design.md
          - guides/fairness.md
          - guides/economies.md
          - guides/longevity.md
      - Write your own contract:
          - guides/python.md
          - guides/own-contract.md
      - Run on a GPU or a cluster:
          - guides/gpu.md
          - guides/sweeps.md
  - Theory:
      - theory/model.md
      - theory/comparing-designs.md
      - theory/pricing.md
      - theory/welfare.md
      - theory/market-priced.md
      - theory/fair-contracts.md
      - theory/moving-rates.md
      - theory/solidarity.md
      - theory/change.md
      - theory/glossary.md
  - Reference:
      - reference/api.md
      - reference/settings.md
      - reference/studies.md
      - reference/inputs.md
      - reference/outputs.md
      - reference/variables.md
      - reference/validation.md
      - reference/scorecard.md
      - reference/performance.md
      - reference/extending.md
      - Changes in each release: repository/CHANGELOG.md
  - Notebooks:
      - notebooks.md
      - notebooks/1_first_simulation.md
      - notebooks/2_cross_subsidies.md
      - notebooks/3_your_own_accrual_rule.md
      - notebooks/4_exploring_a_sweep.md
      - notebooks/5_your_own_economy_and_rule.md
      - notebooks/6_a_corridor_and_a_tontine.md
      - notebooks/7_what_smoothing_costs.md
  - Gallery: gallery.md
