"""What the examples of `maximize` compare with."""

import torch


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
