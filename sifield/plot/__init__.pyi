from ._field import field as field
from ._geometry import ambit as ambit
from ._geometry import correlator_map as correlator_map
