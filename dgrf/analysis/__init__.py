"""What to make of data and fields: variograms, fits, summaries and pictures."""
