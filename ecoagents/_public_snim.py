from ecoagents.data.snim_matrices import omega_from_web as omega_from_web
from ecoagents.data.snim_matrices import random_omega as random_omega
from ecoagents.snim.model import SNIM as SNIM
from ecoagents.snim.schedulers import Rejection as Rejection
from ecoagents.snim.schedulers import TauLeap as TauLeap
