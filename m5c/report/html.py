"""The name by which notebooks import the pieces of a page."""

from m5c.output.html import *  # noqa: F403
