site_name: rtjax
site_description: The reproduction number R(t), with credible intervals, from messy surveillance data
use_directory_urls: false
extra_css: [site.css]
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no request leaves the site
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - md_in_html
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/made_docstrings.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            docstring_section_style: list
            show_signature: false
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

nav:
  - Start:
      - index.md
      - Coming from EpiEstim or EpiNow2: epiestim-epinow2.md
      - From R: r.md
  - Worked examples:
      - A small outbreak: examples/outbreak.md
      - Weekly surveillance: examples/surveillance.md
      - Wastewater: examples/wastewater.md
      - A model from the parts: examples/variants.md
      - A figure of the papers: examples/paper-figure.md
  - Tasks:
      - Bring your file: input-files.md
      - Choose a model: models.md
      - Choose a serial interval: diseases.md
      - Allow for delays, and nowcast: delays.md
      - Investigate an outbreak: investigating.md
      - Use wastewater, tests or visits: signals.md
      - Forecast, and submit to a hub: forecasts.md
      - Set the priors: priors.md
      - Read the answer, compare runs, and draw figures: report.md
      - Run daily, or on a cluster: running.md
      - Change the model: parts.md
      - Sample any density, and compare samplers: samplers.md
      - Work in Python: python.md
  - The models:
      - The model of the reports: calibrated.md
      - The papers' models: method.md
      - Faults of reporting: reporting.md
      - How well they do: benchmarks.md
  - Reference:
      - Functions and classes: reference.md
      - Output files: outputs.md
      - glossary.md
      - The code: architecture.md
      - speed.md
