import numpy as np
import pytest
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


@pytest.fixture(scope="class")
def small_pieces():
    """Cut records into small tiles, reads and tasks, so that short ones have many edges."""
    sizes = {
        "tiles._USUAL_TILE": 200,
        "passes._USUAL_READ": 500,
        "passes._SHORTEST_STRETCH": 16,
        "passes._BATCH": 3,
        "cluster._SMALLEST_TASK": 1,
        "cluster._FAN_IN": 2,
    }
    with pytest.MonkeyPatch.context() as patch:
        for path, size in sizes.items():
            patch.setattr(f"sifield.analysis._curves.{path}", size)
        yield


class Logged(BackendArray):
    """An array that xarray takes for one on disk, and that notes the size of each read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.reads = values, values.shape, values.dtype, []

    def __getitem__(self, key):
        def read(index):
            self.reads.append(np.size(self.values[index]))
            return self.values[index]

        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, read)


@pytest.fixture(scope="session")
def on_disk():
    """Turn a DataArray into a lazily indexed one, and a list of the sizes of its reads."""

    def wrap(data):
        source = Logged(data.values)
        variable = xr.Variable(data.dims, indexing.LazilyIndexedArray(source), data.attrs)
        return xr.DataArray(variable, data.coords, name=data.name), source.reads

    return wrap
