"""The controllers by name."""

from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MarkovSettings

CONTROLLERS: dict[str, type] = {"markov": MarkovSettings, "hmm": HmmSettings}
"""Each is a frozen dataclass that meets `ControllerSettings`. Its fields are stored in the model file."""
