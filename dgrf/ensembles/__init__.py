"""What is computed from many realisations, or from the whole of one."""
