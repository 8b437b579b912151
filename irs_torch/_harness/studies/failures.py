"""Compare methods only on the draws that all of them solved, and say which were left out."""

import numpy as np
import pandas as pd


def comparable(
    rows: pd.DataFrame, setting: list[str], method: str, score: str
) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The rows to average, and for each method that failed somewhere its label with the rest of a sentence.

    A draw failed if its score is not finite. A method that failed on every draw of a setting is left out of that
    setting, so that the others can still be compared. So is `no_surface` where it leaves a user without a channel, or
    the draws that most need the surface would be lost to all.
    """
    kept, notes = [], []
    for values, group in rows.groupby(setting, sort=False, dropna=False):
        final = group.drop_duplicates([method, "draw"], keep="last")  # of a history
        failed, draws = final[~np.isfinite(final[score])], final["draw"].nunique()
        counts = failed.groupby(method, sort=False)["draw"].agg(list)
        unreached = set(failed[method][failed[score] == -np.inf]) & {"no_surface"}
        left_out = {name for name, lost in counts.items() if len(lost) == draws} | unreached
        dropped = failed["draw"][~failed[method].isin(left_out)].unique()
        kept.append(group[~group[method].isin(left_out) & ~group["draw"].isin(dropped)])
        where = ", ".join(f"{name}={value}" for name, value in zip(setting, values, strict=True))
        for name, lost in counts.items():
            which = ", ".join(map(str, lost[:5])) + ", ..." * (len(lost) > 5)
            outcome = "It is left out" if name in left_out else f"All are compared on {draws - len(dropped)}"
            event = "leaves a user at -inf dB" if name in unreached else "failed"
            notes.append((str(name), f"{event} on {len(lost)} of {draws} draws ({which}) at {where}. {outcome} there."))
    return pd.concat(kept), notes
