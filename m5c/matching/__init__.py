"""Form the matched sets. `procedure.py` gives the steps in order, and is the place to start reading."""
