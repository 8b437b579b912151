"""What each part of the method gains, from the published algorithm to the default."""

import functools

import irs_torch as irs

DRAWS, STEPS = 16, 200


def joint_steps(levels, *left_out):
    layer = irs.ConvexHullGDA(levels, STEPS)
    for name in left_out:
        getattr(layer.schedules, name).zero_()
    return layer


def main(_):
    channels = irs.PaperScenario(blockage_db=30).draw(DRAWS)
    for levels in (2, 4):
        methods = {
            "the published algorithm": "paper",
            "plain joint steps": joint_steps(levels, "momentum", "shrink"),
            "with momentum": joint_steps(levels, "shrink"),
            "with momentum and shrink": joint_steps(levels),
            "20 trained steps": "unrolled",
        }
        solve = functools.partial(irs.solve, channels, levels=levels, power=1.0)
        default = solve().min_sinr_db.mean()
        for label, method in methods.items():
            short = default - solve(method=method).min_sinr_db.mean()
            print(f"K = {levels}, {label:26}{short:6.2f} dB below the default", flush=True)
