"""What `irs-solve` says of its answer."""

from ..._model import MinPower, Objective, Solution, Status, WeightedSumRate

SWITCHED_OFF = 1e-10  # of the highest power along a shared axis


def summarise(solution: Solution, objective: Objective, shared: bool) -> None:
    if isinstance(objective, MinPower):
        return _summarise_power(solution, objective)
    solved = solution.status == Status.OK
    is_on = solution.power > (SWITCHED_OFF * solution.power.amax(-1, keepdim=True) if shared else 0)
    worst = solution.min_sinr_db[solved & is_on]
    value = objective.value(solution.sinr)[solved]
    print(f"Min SINR: mean {worst.mean():.2f} dB, from {worst.min():.2f} to {worst.max():.2f} dB.")
    if isinstance(objective, WeightedSumRate):
        print(f"Weighted sum rate: mean {value.mean():.2f} bit/s/Hz.")
    if shared:
        rate = value if isinstance(objective, WeightedSumRate) else (1 + value).log2()
        print(f"Mean rate: {rate.mean():.2f} bit/s/Hz, with one setting for every {solved.shape[-1]} channels.")


def _summarise_power(solution: Solution, objective: Objective) -> None:
    if len(dbm := 10 * solution.power[solution.status == Status.OK].log10() + 30):
        print(f"Power: mean {dbm.mean():.2f} dBm, from {dbm.min():.2f} to {dbm.max():.2f} dBm.")
    if len(missed := objective.loss(solution.sinr)[solution.status == Status.INFEASIBLE]):
        shortfall = f"{missed.min():.2f} to {missed.max():.2f} dB"
        print(f"At the ceiling, {len(missed)} miss the targets by {shortfall}. A .npz or .mat holds the nearest miss.")
