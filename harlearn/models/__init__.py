"""The model families, one package for each. `harlearn` itself exports their estimators."""
