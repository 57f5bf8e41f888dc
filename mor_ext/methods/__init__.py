"""One module for each reduction method. Private."""

import inspect

from .aggregation import Aggregation
from .balanced import MatchDC, Truncation
from .base import Reducer
from .bilinear import Bilinear
from .controller import Controller
from .coprime import Coprime
from .delay import Delay
from .frequency_limited import FrequencyLimited
from .h2 import H2Optimal
from .hankel_norm import HankelNorm
from .hinf import HinfOptimal
from .impulse_gramian import ImpulseGramian
from .modal import Modal
from .stochastic import Stochastic
from .weighted import Weighted

# The names that `analyze` and `compare` know.
METHODS: dict[str, type[Reducer]] = {
    "truncate": Truncation,
    "matchdc": MatchDC,
    "bilinear": Bilinear,
    "h2": H2Optimal,
    "hinf": HinfOptimal,
    "aggregation": Aggregation,
    "impulse_gramian": ImpulseGramian,
    "delay": Delay,
    "frequency_limited": FrequencyLimited,
    "weighted": Weighted,
    "hankel_norm": HankelNorm,
    "stochastic": Stochastic,
    "coprime": Coprime,
    "modal": Modal,
    "controller": Controller,
}


def option_names(method: str) -> dict[str, bool]:
    """The options of a method, and whether each must be given."""
    parameters = inspect.signature(METHODS[method]).parameters.values()
    names = {p.name: p.default is p.empty for p in parameters if p.kind is p.KEYWORD_ONLY}
    return {**names, "alpha": False} if METHODS[method].takes_alpha else names
