"""Find out how far to trust an estimate.

Start with `collect`, which runs every check and returns one warning for each cause. `finding` lists the kinds of
warning. `adjustment`, `placebo`, `cross_check` and `sensitivity` are the analyses that a result offers by name.

To add a warning, give it a `Kind` and a heading in `docs/warnings.md`, and yield a `Finding` from one of the modules
in `collect.CHECKS`. Then count how often it fires with `benchmarks/diagnostics.py`.
"""
