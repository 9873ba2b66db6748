"""Results side by side: one entry for each policy, over all its training seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rabs_gym.baselines.scoring.registry import ONLINE
from rabs_gym.baselines.scoring.result import Result, aggregate, compare
from rabs_gym.baselines.scoring.statistics import Estimate, with_interval
from rabs_gym.problem.energy import ENERGY_USES
from rabs_gym.support.checks import one_of
from rabs_gym.support.wording import counted

# The groups of rows, from those that may use the least to those that may use the most.
GROUPS = {
    "no memory": "Each decision comes from the present observation alone.",
    "memory": "They may also use what they saw earlier in the episode.",
    "central": "One controller sees and steers the whole fleet.",
    "hindsight": "They saw the whole episode in advance.",
}


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy's row. `difference` is its paired difference from the reference policy."""

    runs: list[Result]
    policy: str
    hindsight: bool
    central: bool
    score: Estimate
    iqm: Estimate
    difference: Estimate
    served: float
    energy_split: dict[str, float]
    refused_rate: float
    lost: float  # The traffic lost to two RABS at one site, as a share of the bound.

    @property
    def group(self) -> str:
        """The most that the policy could use: one of `GROUPS`."""
        if self.hindsight or self.central:
            return "hindsight" if self.hindsight else "central"
        return "memory" if any(run.memory for run in self.runs) else "no memory"

    @property
    def label(self) -> str:
        seeds = f" ({len(self.runs)} seeds)" if len(self.runs) > 1 else ""
        plain = self.group in ("no memory", self.policy)
        return f"{self.policy}{seeds}{'' if plain else f' ({self.group})'}"


@dataclass(frozen=True)
class Leaderboard:
    """Rows in the order of `GROUPS`, and by score within each group."""

    entries: list[Entry]
    reference: str

    @classmethod
    def of(cls, results: Sequence[Result], against: str | None = None) -> "Leaderboard":
        """Differences are taken from `against`; by default, from the best local baseline."""
        groups: dict[str, list[Result]] = {}
        for result in results:
            groups.setdefault(result.policy, []).append(result)
        if against is None:
            against = best_rule(results).policy
        reference = groups[one_of("policy to compare against", against, groups)]
        entries = [entry_of(runs, reference) for runs in groups.values()]
        entries.sort(key=lambda entry: (list(GROUPS).index(entry.group), -entry.score.value))
        return cls(entries, against)

    @property
    def group_starts(self) -> dict[int, str]:
        """The first row of each group, and the group's name."""
        groups = [entry.group for entry in self.entries]
        return {groups.index(group): group for group in dict.fromkeys(groups)}

    @property
    def online(self) -> list[Entry]:
        """The rows without hindsight, the best first."""
        rows = (entry for entry in self.entries if not entry.hindsight)
        return sorted(rows, key=lambda entry: -entry.score.value)

    @property
    def instances(self) -> int:
        return len(self.entries[0].runs[0].served)

    @property
    def of_fleet(self) -> bool:
        return self.entries[0].runs[0].lost is not None

    @property
    def yardstick(self) -> str:
        return "bound" if self.of_fleet else "optimum"

    @property
    def title(self) -> str:
        first = self.entries[0].runs[0]
        count, name = self.instances, first.scenario["name"]
        subject = f"Share of the {self.yardstick} on {name}"
        if count == 1:
            return f"{subject}: one {first.split} instance, so no intervals"
        return f"{subject}: {counted(count, f'{first.split} instance')}, 95% intervals"

    def score_table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of the scores, with their intervals."""
        rows = []
        for entry in self.entries:
            scores = [with_interval(x, self.instances, "z.3f") for x in (entry.score, entry.iqm)]
            lead = with_interval(entry.difference, self.instances, "+z.3f")
            rows.append([entry.label, *scores, "" if entry.policy == self.reference else lead])
        return ["policy", "score", "interquartile mean", f"minus {self.reference}"], rows

    def detail_table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of traffic, energy and refusals."""
        rows = []
        for entry in self.entries:
            served = f"{entry.served:{',.0f' if 1e3 <= entry.served < 1e12 else '.4g'}}"
            rates = [*(entry.energy_split.get(use) for use in ENERGY_USES), entry.refused_rate]
            cells = [f"{rate:.1%}" if entry.energy_split else "" for rate in rates]
            rows.append([entry.label, served, *cells, *[f"{entry.lost:.1%}"] * self.of_fleet])
        header = ["policy", "traffic served", *ENERGY_USES, "refused", *["lost"] * self.of_fleet]
        return header, rows


def best_rule(results: Sequence[Result]) -> Result:
    """Return the best online baseline that is not central or, if there is none, the first."""
    baselines = [each for each in results if each.policy in ONLINE and not each.central]
    return max(baselines or results[:1], key=lambda result: result.score)


def entry_of(runs: list[Result], reference: list[Result]) -> Entry:
    joules = {part: sum(run.energy_j[part].sum() for run in runs) for part in runs[0].energy_j}
    lost = [run.lost / run.optimum.clip(1e-300) for run in runs if run.lost is not None]
    return Entry(
        runs=runs,
        policy=runs[0].policy,
        hindsight=runs[0].hindsight,
        central=runs[0].central,
        score=aggregate(runs),
        iqm=aggregate(runs, "iqm"),
        difference=Estimate(0.0, 0.0, 0.0) if runs is reference else compare(runs, reference),
        served=float(np.mean([run.served for run in runs])),
        energy_split={part: float(j / (sum(joules.values()) or 1)) for part, j in joules.items()},
        refused_rate=float(np.mean([run.refused_rate for run in runs])),
        lost=float(np.mean(lost or 0.0)),
    )
