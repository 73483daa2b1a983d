"""From a file to a checked, encoded table. Data passes through `files`, then `columns`, then `design` and `sample`."""
