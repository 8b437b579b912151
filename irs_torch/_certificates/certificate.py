"""What `certify` returns."""

from dataclasses import dataclass

from torch import Tensor

from .._model import Solution


@dataclass(eq=False, kw_only=True)
class Certificate:
    """What `certify` has proved for each sample. Its tensors are on the channels' device, and are float64 or bool.

    Attributes:
        bound_db: [...]. No setting has a min SINR above this, with any precoder. With weights, it bounds
            `min_u SINR_u / weights_u`. For `MinPower`, no setting meets the targets with less power than this, in dBW.
            A bad sample has the bound that says nothing: infinity, or minus infinity for `MinPower`.
        gap_db: [...], by how much any setting can be better than `solution`. It is infinite unless the status is OK.
        optimal: [...], whether the gap is at most 0.001 dB.
        solution: The given `Solution`, or a better one that the proof met.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(2)
        >>> proof = irs.certify(channels, irs.solve(channels, levels=4, power=1.0), levels=4, power=1.0)
        >>> proof.bound_db > proof.solution.min_sinr_db
        tensor([True, True])
    """

    bound_db: Tensor
    gap_db: Tensor
    optimal: Tensor
    solution: Solution

    @property
    def status(self) -> Tensor:
        """That of the `solution`, [...]."""
        return self.solution.status
