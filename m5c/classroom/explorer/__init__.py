"""The explorer: sliders for λ, θ and ψ, and pictures of what they change.

`entry.explore` opens a table. `widget.Explorer` joins the `controls` to a `session`, which does the matching, and to
the `panels` and `sketches`, which draw the result as HTML. Neither of those knows about widgets, so the static site
uses them too.
"""

from m5c.classroom.explorer.entry import explore as explore
