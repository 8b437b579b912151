"""Compare methods only on the draws that all of them solved, and say which were left out."""

import numpy as np
import pandas as pd


def comparable(
    rows: pd.DataFrame, setting: list[str], method: str, score: str
) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The rows to average, and for each method that failed somewhere its label with the rest of a sentence.

    A draw failed if its score is not finite. A method that failed on every draw of a setting is left out of that
    setting, so that the others can still be compared.
    """
    kept, notes = [], []
    for values, group in rows.groupby(setting, sort=False, dropna=False):
        final = group.drop_duplicates([method, "draw"], keep="last")  # of a history
        failed, draws = final[~np.isfinite(final[score])], final["draw"].nunique()
        counts = failed.groupby(method, sort=False)["draw"].agg(list)
        always_failed = [name for name, lost in counts.items() if len(lost) == draws]
        dropped = failed["draw"][~failed[method].isin(always_failed)].unique()
        kept.append(group[~group[method].isin(always_failed) & ~group["draw"].isin(dropped)])
        where = ", ".join(f"{name}={value}" for name, value in zip(setting, values, strict=True))
        for name, lost in counts.items():
            which = ", ".join(map(str, lost[:5])) + ", ..." * (len(lost) > 5)
            outcome = "It is left out" if name in always_failed else f"All are compared on {draws - len(dropped)}"
            notes.append((str(name), f"failed on {len(lost)} of {draws} draws ({which}) at {where}. {outcome} there."))
    return pd.concat(kept), notes
