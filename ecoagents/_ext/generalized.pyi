import numpy as np
from numpy.typing import NDArray

def fill_jacobians(
    first_link: NDArray[np.integer],
    resources: NDArray[np.integer],
    diet_share: NDArray[np.float64],
    loss_share: NDArray[np.float64],
    turnover: NDArray[np.float64],
    parameters: NDArray[np.float64],
    lambdas: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None: ...

class StabilityTest:
    def __init__(self, size: int) -> None: ...
    def verdicts(self, jacobians: NDArray[np.float64]) -> NDArray[np.int8]: ...
