"""How a notebook gets the picture of a topology or a state."""

from collections.abc import Callable
from typing import Any

#: Makes the SVG. The package's root sets it, as drawing is far above this layer.
draw: Callable[[Any], str | None]
