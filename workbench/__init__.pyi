from ._errors import WorkbenchError as WorkbenchError
from ._errors import WorkbenchWarning as WorkbenchWarning
from .net.distributions import Deterministic as Deterministic
from .net.distributions import Erlang as Erlang
from .net.distributions import Exponential as Exponential
from .net.distributions import Gamma as Gamma
from .net.distributions import LogNormal as LogNormal
from .net.distributions import Normal as Normal
from .net.distributions import Triangular as Triangular
from .net.distributions import Uniform as Uniform
from .net.distributions import Weibull as Weibull
from .net.model import Net as Net
from .solvers.result import Result as Result

__version__: str
