"""Dense matrices of networks that are small enough for whole-plant computations."""

import numpy as np
from scipy.linalg import matrix_balance

from ..arrays import Floats
from ..errors import InputError
from ..model.blocks import BlockSystem

LARGEST = 2000  # states, and components of any other signal


def dense_matrices(plant: BlockSystem) -> dict[str, Floats]:
    """The plant's matrices, in state coordinates that balance them."""
    for signal in plant.sizes:
        if plant.total(signal) > LARGEST:
            raise InputError(
                f"this takes dense matrices, so at most {LARGEST} components of {signal}, and the network has "
                f"{plant.total(signal)}; netsyn.analyze bounds the norm at any size"
            )
    n = plant.total("x")
    into = np.sqrt(plant["Bw"].power(2).sum(axis=1) + plant["Bu"].power(2).sum(axis=1))
    out = np.sqrt(plant["Cz"].power(2).sum(axis=0) + plant["Cy"].power(2).sum(axis=0))
    whole = np.block([[plant["A"].toarray(), into[:, None]], [out, 0.0]])
    np.fill_diagonal(whole, 0.0)
    scale = matrix_balance(whole, permute=False, separate=True)[1][0]
    same = {signal: np.ones(plant.total(signal)) for signal in plant.sizes}
    balanced = plant.scaled(same | {"x": scale[n] / scale[:n]}, same | {"x": scale[:n] / scale[n]})
    return {key: matrix.toarray() for key, matrix in balanced.matrices.items()}
