site_name: fracopt
site_description: The fractional calculus of variations and fractional optimal control in Python
strict: true
theme:
  font: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Install: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Modelling: modelling.md
  - Delays, orders and kernels: operators.md
  - A past, jumps and unknown times: events.md
  - Simulating: simulating.md
  - Fitting: fitting.md
  - Tuning a controller: tuning.md
  - Receding horizon: receding-horizon.md
  - Studying and keeping results: results.md
  - Methods: methods.md
  - The mathematics: mathematics.md
  - Solvers and Pyomo: solvers.md
  - Command line: command-line.md
  - Performance: performance.md
  - Troubleshooting: troubleshooting.md
  - Reproducing the paper: paper.md
  - API reference: api.md
  - Architecture: architecture.md
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - mathml:MathML
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
