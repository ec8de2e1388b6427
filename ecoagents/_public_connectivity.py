from ecoagents.data.movements import movements_from_histories as movements_from_histories
from ecoagents.data.movements import movements_from_list as movements_from_list
from ecoagents.io.patch_pairs import read_weights as read_weights
