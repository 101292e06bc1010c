"""The kriging sum Σ weight · f(distance), in time linear in the data and the targets."""
