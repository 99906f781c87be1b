"""The rows of the table. Each ends with whether its target is met."""


def faster(case, mine, baseline, theirs, least=None):
    ratio = theirs.seconds / mine.seconds
    times = (
        f"{mine.seconds:.3g} s",
        f"{baseline}: {theirs.seconds:.3g} s",
        f"{ratio:.{4 if ratio >= 1000 else 3}g}× faster",
    )
    return case, *times, f"≥ {least}×" if least else "", least is None or ratio >= least


def bounded(case, value, limit, unit="", ours="", baseline=""):
    return (
        case,
        ours,
        baseline,
        f"{value:.{3 if value >= 100 else 2}g}{unit}",
        f"≤ {limit:g}{unit}",
        value <= limit,
    )


def grows(case, large, baseline, small, most):
    times = f"{large.seconds:.3g} s", f"{baseline}: {small.seconds:.3g} s"
    return bounded(case, large.seconds / small.seconds, most, "×", *times)
