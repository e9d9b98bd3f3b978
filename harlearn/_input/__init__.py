"""The only place that turns user data into float arrays plus a time axis, and back."""

from harlearn._input.grid import Grid
from harlearn._input.layout import Layout, Named
from harlearn._input.panel import Panel, read_panel
from harlearn._input.roles import Roles

__all__ = ["Grid", "Layout", "Named", "Panel", "Roles", "read_panel"]
