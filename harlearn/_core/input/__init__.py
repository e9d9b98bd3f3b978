"""The only place that turns user data into float arrays plus a time axis, and back."""

from harlearn._core.input.grid import Grid
from harlearn._core.input.layout import Layout, Named
from harlearn._core.input.panel import Panel, read_panel
from harlearn._core.input.roles import Roles

__all__ = ["Grid", "Layout", "Named", "Panel", "Roles", "read_panel"]
