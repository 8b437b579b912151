"""What the examples of `maximize` compare with."""

import torch

import irs_torch as irs


def adam_then_rounding(score, shape, states, steps=300, starts=8):
    """The usual way: Adam on continuous phases, and then the nearest states. The reflection of the best start."""
    names = list(states) if isinstance(states, dict) else None
    table = torch.stack(list(states.values())) if names else states[None]
    table, radius = table.to(torch.complex64), table.norm(dim=0).mean().float()

    def value(x):
        return score(**dict(zip(names, x, strict=True))) if names else score(x[0])

    free = torch.randn(len(table), starts, *shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    optimizer = torch.optim.Adam([free.requires_grad_()], lr=0.1)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        x = radius * free / free.norm(dim=0)
        (-value(x).sum()).backward()
        optimizer.step()
        decay.step()
    rounded = table[:, (x.detach().movedim(0, -1)[..., None] - table).norm(dim=-2).argmin(-1)]
    best = rounded.take_along_dim(value(rounded).argmax(0)[None, None, ..., None], 1)[:, 0]
    return dict(zip(names, best, strict=True)) if names else best[0]


def adam_under_a_penalty(score, shape, states, variables, steps=600, starts=8):
    """The usual way with variables and margins. The value of the best feasible start, or NaN if none is.

    Adam moves continuous states and the variables under a growing penalty. After rounding, it moves those alone.
    """
    states = states.to(torch.complex64)
    free = torch.randn(starts, *shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    moving = {name: start.expand(starts, *start.shape).clone() for name, start in variables.items()}

    def continuous():  # on the circle for phases, and else between the least and the largest state
        return free.sgn() if states.imag.any() else (states.real.max() * free.real.tanh()).to(free.dtype)

    def climb(reflection, unknowns):
        optimizer = torch.optim.Adam([unknown.requires_grad_() for unknown in unknowns], lr=0.05)
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
        for weight in torch.logspace(-1, 2, steps):
            optimizer.zero_grad()
            value, margins = score(reflection(), **moving)
            (weight * (0.05 - margins).relu().square().sum(-1) - value).sum().backward()  # it aims a little above 0
            optimizer.step()
            decay.step()

    climb(continuous, [free, *moving.values()])
    rounded = states[(continuous().detach()[..., None] - states).abs().argmin(-1)]
    climb(lambda: rounded, moving.values())
    value, margins = score(rounded, **moving)
    best = value.detach().where((margins >= 0).all(-1), -torch.inf).amax(0)
    return best.where(best.isfinite(), torch.nan)


def compared(score, shape, states, variables, effort, steps):
    """Each method's value for each problem, and NaN where it found nothing feasible."""
    is_ideal = states.is_complex()
    surface = {"levels": len(states)} if is_ideal else {"states": states}
    best = irs.maximize(score, shape, variables=variables, effort=effort, **surface)
    return {
        "maximize": best.value.where(best.status == irs.Status.OK, torch.nan),
        "Adam, then rounding": adam_under_a_penalty(score, shape, states, variables, steps),
    }


def report(reached, unit):
    """Print each method's mean over the problems that all solved, and return those means."""
    solved = torch.stack(list(reached.values())).isfinite().all(0)
    for name, values in reached.items():
        print(f"{name:20}{values[solved].mean():6.2f} {unit}, {values.isfinite().sum()} of {values.numel()} feasible")
    return {name: values[solved].mean().item() for name, values in reached.items()}
