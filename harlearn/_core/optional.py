"""Recognise the objects of libraries that harlearn does not import."""

import sys


def is_instance(value: object, module: str, *classes: str) -> bool:
    """As `isinstance`. If the module has not been imported, no such object can exist."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(value, getattr(loaded, name)) for name in classes)


def is_polars(value: object) -> bool:
    return is_instance(value, "polars", "DataFrame", "Series", "LazyFrame")
