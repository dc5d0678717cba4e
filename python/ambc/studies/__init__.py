"""Monte Carlo studies: sweeps over any setting, and the paper's figures and claims."""

from ambc.studies.claims import Claim
from ambc.studies.paper import figures
from ambc.studies.results import Results
from ambc.studies.runner import Progress
from ambc.studies.settings import read_settings
from ambc.studies.sweeps import sweep

__all__ = ["Claim", "Progress", "Results", "figures", "read_settings", "sweep"]
