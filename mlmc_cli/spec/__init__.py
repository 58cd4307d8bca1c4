"""From YAML to checked cases: reading, overrides, the schema, and errors that say where."""
