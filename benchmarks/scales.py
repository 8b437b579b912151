"""`maximize` on scores as people write them: against `solve` for the least power, and against Adam for free shares."""

from tests.scales import by_adam_with_variables_held, excess_db, free_shares, maximized, multiplied_out, one_user

EFFORTS = "fast", "balanced"
LEAST_POWER = {one_user: ("amplitude", "watts", "dB"), multiplied_out: ("dBm", "entries")}


def main(_):
    for problem, forms in LEAST_POWER.items():
        for form in forms:
            written = problem(form)
            worst = [
                f"{effort} {excess_db(written, maximized(written, effort=effort)).max():.2f}" for effort in EFFORTS
            ]
            print(f"{problem.__name__}, {form}: dB above solve at worst: {', '.join(worst)}", flush=True)
    written = free_shares()
    ours = [f"{effort} {maximized(written, effort=effort).value.mean():.2f}" for effort in EFFORTS]
    adam = by_adam_with_variables_held(written).mean()
    print(f"free shares, bit/s/Hz: {', '.join(ours)}; Adam with equal shares {adam:.2f}", flush=True)
