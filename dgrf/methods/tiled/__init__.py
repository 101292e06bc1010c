"""The tiled moving average: a Gaussian field of which any box can be computed alone."""
