"""What the report of a fit, a comparison or pooled fits tells its reader."""
