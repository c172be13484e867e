"""The seam rules for one frame's rows, one row at a time."""

from collections import defaultdict

NONE = -1


def naive_twins(slot, detection, tile, owner, step, history, grace):
    """The lists that `find_twins` gives. It updates `history` in the same way."""
    rows = range(len(slot))
    past = [history[own] for own in slot]
    reporter = [each["reporter"] for each in past]
    before = [each["reporter"] if step - each["twinned"] <= grace else NONE for each in past]
    for row in rows:
        past[row]["detection"] = detection[row] if detection[row] >= 0 else past[row]["detection"]
    first = [each["detection"] if each["detection"] >= 0 else -1 - row for row, each in enumerate(past)]
    matched = [first.count(group) > 1 for group in first]
    groups = defaultdict(list)
    for row in rows:
        group = first[row]
        if matched[row]:
            past[row]["twinned"] = step
        elif before[row] != NONE:
            host = min((not matched[other], other) for other in rows if before[other] == before[row])[1]
            if not any(first[other] == first[host] and tile[other] == tile[row] for other in rows):
                group = first[host]
        groups[group].append(row)

    incumbent, holders = [reporter[row] == slot[row] for row in rows], {}
    for members in groups.values():
        best = max(members, key=lambda row: (owner[row] == tile[row], incumbent[row], -row))
        if incumbent[best] or owner[best] in [tile[row] for row in members]:
            holders[best] = max((slot[row] for row in members if incumbent[row]), default=NONE)
            for row in members:
                reporter[row] = slot[best]
    newcomers = [row for row in sorted(holders) if not incumbent[row]]
    at_home = [owner[row] == tile[row] for row in rows]
    return sorted(holders), newcomers, [holders[row] for row in newcomers], before, reporter, at_home
