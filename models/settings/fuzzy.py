"""Fuzzy selection from an infeed table, after Singh and Telukunta.

Each row is a rule: "if exactly these sources are in service, use this value". A source is in service to the degree
of its output. A rule fires to the degree max(0, least output among its sources − greatest output among the others),
and the result is the weighted mean of the rules (a Choquet integral). So the table is returned exactly when every
source is fully in or out, and the value moves linearly with each output in between. Sources that come in one after
another give the paper's triangular sets over the number of infeeds.
"""

from collections.abc import Mapping

Sources = frozenset[str]


def firing_strengths(outputs_pu: Mapping[str, float]) -> dict[Sources, float]:
    """The rules that fire, and how strongly. The strengths add up to 1."""
    ranked = sorted(outputs_pu, key=lambda name: -outputs_pu[name])
    levels = [1.0, *(outputs_pu[name] for name in ranked), 0.0]
    return {
        frozenset(ranked[:count]): levels[count] - levels[count + 1]
        for count in range(len(ranked) + 1)
        if levels[count] > levels[count + 1]
    }


def _estimate(rules: Mapping[Sources, float], sources: Sources) -> float:
    """A value for a combination that has no row, erring low: a reach that is too long is the worse error."""
    everything, none = frozenset().union(*rules), rules[frozenset()]
    if everything not in rules or any(frozenset([name]) not in rules for name in everything):
        return rules[max((row for row in rules if row <= sources), key=lambda row: (len(row), -rules[row]))]
    gain = {name: rules[frozenset([name])] - none for name in everything}
    added = sum(gain[name] for name in sources)
    if min(gain.values()) < 0 or not added:
        return max(min(none + added, rules[everything]), min(rules.values()))
    # The sum of the single gains overstates sources that share a path, and their share of the whole gain overstates
    # sources at successive buses.
    share = (rules[everything] - none) * added / sum(gain.values())
    return none + min(added, max(share, *(gain[name] for name in sources)))


def select(rules: Mapping[Sources, float], outputs_pu: Mapping[str, float]) -> float:
    """The value for these outputs (0 for an open breaker, 1 for full output). `rules` must hold the empty set."""
    return sum(
        strength * (rules[sources] if sources in rules else _estimate(rules, sources))
        for sources, strength in firing_strengths(outputs_pu).items()
    )
