"""The GPU backend. CuPy itself is imported only when a task first asks for a GPU."""
