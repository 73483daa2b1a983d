"""Many reports from one YAML plan."""
