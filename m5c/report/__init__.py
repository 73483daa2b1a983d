"""Reports: execute a notebook, lay it out as one HTML file."""
