"""The only place that turns user data into float arrays plus a time axis, and back."""

from harlearn._input.grid import Grid
from harlearn._input.layout import Layout
from harlearn._input.panel import Panel, read_panel

__all__ = ["Grid", "Layout", "Panel", "read_panel"]
