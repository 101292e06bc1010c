"""From data to a model: experimental variograms, and fits to them."""
