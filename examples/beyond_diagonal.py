"""
A beyond-diagonal surface
=========================

In a beyond-diagonal surface (BD-RIS), tunable susceptances also connect the elements of a group to each other. With
their symmetric matrix B, in units of the lines' admittance, the group scatters with (I + jB)^-1 (I - jB). Each
susceptance takes one of four values, as in Nerini, Shen and Clerckx, "Discrete-value group and fully connected
architectures for beyond diagonal reconfigurable intelligent surfaces" (2023). So the states are susceptances, and the
variable is the base station's beam to its one user.
"""

import torch
from baseline import compared, report
from figures import save_curves

import irs_torch as irs

SUSCEPTANCES = torch.tensor([-2.41, -0.41, 0.41, 2.41])  # on a lone element, four equally spaced phases
GROUP_SIZES = [1, 2, 4, 8]


def scattering(susceptances, size):
    """From the upper triangle of each group's B, [..., groups * size (size + 1) / 2], to [..., groups, size, size]."""
    rows, columns = torch.triu_indices(size, size)
    place = torch.empty(size, size, dtype=torch.long)
    place[rows, columns] = place[columns, rows] = torch.arange(len(rows))
    admittance = 1j * susceptances.real.unflatten(-1, (-1, len(rows)))[..., place]
    return torch.linalg.solve(torch.eye(size) + admittance, torch.eye(size) - admittance)


def problem(size, elements=16, draws=4):
    """The score, the shape of x and the variables."""
    channels = irs.RayleighScenario(users=1, elements=elements, antennas=4, irs_user_loss_db=55).draw(draws)
    arriving = channels.bs_irs.unflatten(-2, (-1, size))
    leaving = channels.irs_user[:, 0].unflatten(-1, (-1, size))

    def score(x, beam):
        channel = torch.einsum("bgi,tbgij,bgjm->tbm", leaving, scattering(x, size), arriving)
        snr = irs.sinr(channel[..., None, :], beam[..., None], noise_power=1e-12)[..., 0]
        return 10 * snr.log10(), 1 - beam.abs().square().sum(-1, keepdim=True)  # at most one watt

    return score, (draws, elements * (size + 1) // 2), {"beam": torch.full((draws, 4), 0.4 + 0j)}


def main(effort="balanced", steps=600, sizes=GROUP_SIZES, **others):
    each = []
    for size in sizes:
        score, shape, variables = problem(size, **others)
        each.append(compared(score, shape, SUSCEPTANCES, variables, effort, steps))
    reached = {name: torch.stack([one[name] for one in each]) for name in each[0]}
    curves = {name: snr.mean(-1) for name, snr in reached.items()}
    save_curves("beyond_diagonal", "Elements in a group", sizes, "SNR (dB)", curves)
    return report(reached, "dB")


if __name__ == "__main__":
    main()
