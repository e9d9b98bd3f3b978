site_name: harlearn
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # Inherited methods are documented once, under the contract.
            docstring_options: {warn_unknown_params: false}
            show_source: false
            show_root_heading: true
            show_bases: false
            merge_init_into_class: true
markdown_extensions: [tables, pymdownx.superfences]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Getting started: index.md
  - The contract: contract.md
  - Data and calendars: data.md
  - Transformers and pipelines: pipelines.md
  - Which model: choosing.md
  - Models:
      - AutoForecaster: models/auto.md
      - Ensemble: models/ensemble.md
      - HAR, AR and AutoHAR: models/har.md
      - Error families: models/errors.md
      - PanelHAR: models/panel-har.md
      - Naive and RegressorHAR: models/baselines.md
      - VectorHAR: models/vector-har.md
      - BayesianAR and BayesianHAR: models/bayes.md
      - INGARCH: models/ingarch.md
      - STARMA and STBL: models/starma.md
      - SpatialINGARCH: models/spatial-ingarch.md
  - Totals, thresholds and tables: tables.md
  - Searching and evaluating: evaluating.md
  - Many series and Dask: many-series.md
  - sktime: sktime.md
  - Moving from arch, tscount and starma: migrating.md
  - Speed: speed.md
  - Accuracy: accuracy.md
  - Limits: limits.md
  - Architecture: architecture.md
  - API reference: api.md
