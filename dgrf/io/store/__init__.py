"""Fields in Zarr stores. A store is a run's only state; docs/stores.md gives its format."""

from dgrf.io.store.reading import open_store, read_recipe
from dgrf.io.store.writing import write

__all__ = ["open_store", "read_recipe", "write"]
