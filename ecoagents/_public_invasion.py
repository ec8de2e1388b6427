from ecoagents.invasion.groups import lump_web as lump_web
from ecoagents.invasion.impact import invasion_impact as invasion_impact
from ecoagents.invasion.model import generalized_jacobian as generalized_jacobian
from ecoagents.invasion.resolutions import ResolutionComparison as ResolutionComparison
from ecoagents.invasion.resolutions import compare_resolutions as compare_resolutions
from ecoagents.invasion.result import InvasionImpact as InvasionImpact
from ecoagents.io.invaders import read_invaders as read_invaders
