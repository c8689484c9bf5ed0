from . import analysis as analysis
from . import plot as plot
from ._ambit import Ambit as Ambit
from ._bases import NIG as NIG
from ._bases import Basis as Basis
from ._bases import Gamma as Gamma
from ._bases import Gaussian as Gaussian
from ._bases import InverseGaussian as InverseGaussian
from ._bases import Poisson as Poisson
from ._bases import Stable as Stable
from ._bases import TemperedStable as TemperedStable
from ._design import Anisotropic as Anisotropic
from ._design import Prescribed as Prescribed
from ._design import anisotropic as anisotropic
from ._design import from_correlator as from_correlator
from ._errors import InputError as InputError
from ._field import SIField as SIField
from ._multiscaling import Multiscaling as Multiscaling
from ._multiscaling import multiscaling as multiscaling
from ._parameter import Parameter as Parameter
from ._storage import load_model as load_model
from ._storage import open_field as open_field
from ._storage import save as save
from ._velocity import Velocity as Velocity

__version__: str
