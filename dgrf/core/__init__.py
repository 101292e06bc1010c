"""What every layer uses: immutable values, checks, errors, threads and random streams."""
