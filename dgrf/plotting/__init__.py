"""Pictures of fields and of fits."""
