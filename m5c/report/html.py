"""The name by which notebooks import the pieces of a page."""

from m5c.display.html import *  # noqa: F403
