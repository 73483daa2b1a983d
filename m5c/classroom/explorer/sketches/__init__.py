"""The explorer's pictures. They are written as SVG, because Matplotlib would take longer than the matching does."""
