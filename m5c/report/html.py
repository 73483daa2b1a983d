"""The name under which notebooks import the pieces of a page. `m5c.output.html` defines them."""

from m5c.output.html import *  # noqa: F403
