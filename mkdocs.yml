site_name: harlearn
site_description: scikit-learn estimators for skewed, heavy-tailed, counted and spatial time series
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.tabs, search.suggest, toc.integrate]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra_css: [site.css]
exclude_docs: _build/
hooks: [docs/_build/execute.py, docs/_build/reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/_build/docstrings.py]
            docstring_style: numpy
            # tests/test_docstrings.py checks them, also where a signature is made at import.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - Tutorial: tutorial.md
      - Which model: choosing.md
      - Examples: examples.md
      - Moving from other packages: migrating.md
  - Guides:
      - An outbreak across regions: guides/outbreak.md
      - Alarms and a lasting change: guides/surveillance.md
      - A forecast hub submission: guides/hub.md
      - Sales with prices and holidays: guides/sales.md
      - From a search to production: guides/production.md
      - Volatility: guides/volatility.md
      - Many count series: guides/many-counts.md
      - Compare and combine with other libraries: guides/compare.md
  - Models:
      - AutoForecaster: models/auto.md
      - Ensemble: models/ensemble.md
      - Calibrated: models/calibrated.md
      - External and Pretrained: models/external.md
      - HAR, AR and AutoHAR: models/har.md
      - RealizedHAR: models/realized.md
      - Error families: models/errors.md
      - PanelHAR: models/panel-har.md
      - DirectHAR: models/direct-har.md
      - ExponentialSmoothing: models/smoothing.md
      - Naive and RegressorHAR: models/baselines.md
      - VectorHAR: models/vector-har.md
      - BayesianAR and BayesianHAR: models/bayes.md
      - INGARCH: models/ingarch.md
      - STARMA and STBL: models/starma.md
      - SpatialINGARCH: models/spatial-ingarch.md
  - Topics:
      - What every model does: contract.md
      - Features and a target: scikit-learn.md
      - Data and calendars: data.md
      - Holidays, opening hours and seasons: calendars.md
      - Covariates: covariates.md
      - Outliers: outliers.md
      - Transformers and pipelines: pipelines.md
      - Totals, thresholds and tables: tables.md
      - Searching and evaluating: evaluating.md
      - Standard errors and tests: inference.md
      - Revised data and forecast hubs: hubs.md
      - Many series and Dask: many-series.md
      - sktime: sktime.md
      - Saving and upgrading: saved.md
  - Project:
      - Accuracy: accuracy.md
      - Speed: speed.md
      - Limits: limits.md
      - Adding a family or a model: extending.md
