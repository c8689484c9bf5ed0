import numpy as np
import pytest
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

import sifield


@pytest.fixture(scope="session")
def model():
    field = sifield.multiscaling(tau2=0.15, scale_ratio=256, duration=0.02, mean=10.0)
    return sifield.Velocity(field, viscosity=1.5e-5, speed=10.0, rate=25e3)


@pytest.fixture(scope="session")
def long_u(model):
    """A sound record of 1,000 correlation lengths, labelled as an instrument's would be."""
    u = model.simulate(nt=500_000, rng=1)
    return u.drop_attrs(deep=False).assign_attrs(units="m s-1")


@pytest.fixture
def u(long_u):
    return long_u.isel(t=slice(100_000)).copy()


class _Disk(BackendArray):
    def __init__(self, values, reads):
        self.values, self.reads, self.shape, self.dtype = values, reads, values.shape, values.dtype

    def __getitem__(self, key):
        support = indexing.IndexingSupport.BASIC
        part = indexing.explicit_indexing_adapter(key, self.shape, support, self.values.__getitem__)
        self.reads.append(np.size(part))
        return part


@pytest.fixture
def on_disk():
    """Make a DataArray lazily indexed. The list that comes with it notes the size of each read."""

    def wrap(data):
        reads = []
        values = indexing.LazilyIndexedArray(_Disk(data.values, reads))
        variable = xr.Variable(data.dims, values, data.attrs)
        return xr.DataArray(variable, coords=data.coords), reads

    return wrap
