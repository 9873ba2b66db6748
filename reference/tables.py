"""Fills the tables of scores in the README and the docs from the rows in `results/`."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from rabs_gym.baselines.scoring.statistics import with_interval
from rabs_gym.problem.scenarios.presets import NAMED
from rabs_gym.support.errors import RabsError
from reference.learners import NAMES
from reference.rows import SHIPPED, Row

Rows = Mapping[tuple[str, str], Row]
Table = list[list[str]]  # The header, the line under it, and then the rows.


def refreshed_pages(root: Path, rows: Rows) -> dict[Path, str]:
    """Return the text of each page whose tables differ from the rows, with them made right."""
    pages: dict[Path, str] = {}
    for name, heading, fill in _TABLES:
        path = root / name
        text = pages.get(path) or path.read_text(encoding="utf-8")
        found = re.search(rf"^#+ {heading}\n(?:(?![|#]).*\n)*((?:\|.*\n)+)", text, re.MULTILINE)
        if not found:
            raise RabsError(f"{path} has no table under the heading {heading!r}. Put it back.")
        header, line, *body = found[1].splitlines()
        titles = _cells(header)
        try:
            filled = [_line(cells) for cells in fill(rows, titles, list(map(_cells, body)))]
        except KeyError as error:
            raise RabsError(f"{path} shows {error}, which has no row. Add or remove it.") from error
        table = "\n".join([header, line, *filled, ""])
        pages[path] = text[: found.start(1)] + table + text[found.end(1) :]
    return {path: text for path, text in pages.items() if text != path.read_text(encoding="utf-8")}


def learner_rows(rows: Rows) -> list[Row]:
    """Return the rows of trained policies, by scenario and then with the best first."""
    trained = [row for row in rows.values() if row.training]
    return sorted(trained, key=lambda row: (list(NAMED).index(row.scenario), -row.score.value))


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _name(label: str) -> str:
    """Return the name in a label such as "[`fleet`](fleet.md)" or "`lagrangian` (hindsight)"."""
    return re.sub(r"[][`*]|\(.*\)", "", label).strip()


def _score(row: Row) -> str:
    return with_interval(row.score, 2)


def _lead(row: Row) -> str:
    return with_interval(row.lead, 2, "+z.3f")


def _readme(rows: Rows, titles: list[str], body: Table) -> Iterator[list[str]]:
    for label, *_, purpose in body:
        scenario = _name(label)
        yield [label, *(_short_score(rows, scenario, title) for title in titles[1:-1]), purpose]


def _gap(rows: Rows, titles: list[str], body: Table) -> Iterator[list[str]]:
    scenarios = list(map(_name, titles[1:]))
    for label, *_ in body[:-1]:
        yield [label, *(_short_score(rows, scenario, label) for scenario in scenarios)]
    leads = (_best_standard(rows, scenario).lead.value for scenario in scenarios)
    yield [body[-1][0], *(f"{-lead:z.3f}" for lead in leads)]


def _short_score(rows: Rows, scenario: str, label: str) -> str:
    names = {
        "Best rule": rows[scenario, SHIPPED].best_rule,
        "Best standard learner": _best_standard(rows, scenario).policy,
    }
    return f"{rows[scenario, names.get(_name(label), _name(label))].score.value:.3f}"


def _best_standard(rows: Rows, scenario: str) -> Row:
    standard = [rows[scenario, name] for name in NAMES.values() if (scenario, name) in rows]
    return max(standard, key=lambda row: row.score.value)


def _one_rabs(rows: Rows, titles: list[str], body: Table) -> Iterator[list[str]]:
    scenarios = list(map(_name, titles[1:]))
    for label, *_ in body[:-1]:
        found = [rows.get((scenario, _name(label))) for scenario in scenarios]
        if not any(found):
            raise KeyError(label)
        yield [label, *(_score(row) if row else "" for row in found)]
    yield [body[-1][0], *(_lead(rows[scenario, SHIPPED]) for scenario in scenarios)]


def _fleets(rows: Rows, titles: list[str], body: Table) -> Iterator[list[str]]:
    for group, label, *_ in body:
        shown = [rows[_name(scenario), _name(label)] for scenario in titles[2::2]]
        yield [group, label, *(cell for row in shown for cell in (_score(row), _lost(row)))]


def _lost(row: Row) -> str:
    return f"{row.lost:.{int(row.lost < 0.1)}%}" if row.lost else "0"


def _scenario(scenario: str, rows: Rows, _titles: list[str], body: Table) -> Iterator[list[str]]:
    for group, label, _ in body:
        yield [group, label, _score(rows[scenario, _name(label)])]


def _learners(rows: Rows, _titles: list[str], _body: Table) -> Iterator[list[str]]:
    for row in learner_rows(rows):
        assert row.training
        budget = f"{len(row.seed_scores)} x {row.training.steps / 1e6:g}M"
        rule = f"`{row.best_rule}` {rows[row.scenario, row.best_rule].score.value:.3f}"
        learner = [row.policy, row.group, row.training.reward, budget]
        yield [f"`{row.scenario}`", *learner, _score(row), rule]


def _commands(rows: Rows, _titles: list[str], _body: Table) -> Iterator[list[str]]:
    for row in learner_rows(rows):
        assert row.training
        command = re.sub(r"[\s`]+", " ", row.training.command).replace("|", "¦")
        yield [f"`{row.scenario}`", row.policy, f"`{command}`"]


_TABLES: tuple[tuple[str, str, Callable[[Rows, list[str], Table], Iterator[list[str]]]], ...] = (
    ("README.md", "Leaderboard", _readme),
    ("docs/benchmark.md", "Leaderboard", _one_rabs),
    ("docs/fleet.md", "Leaderboard", _fleets),
    ("docs/late-reports.md", "Leaderboard", partial(_scenario, "commute")),
    ("docs/results.md", "The gap that is left", _gap),
    ("docs/results.md", "Scores", _learners),
    ("docs/results.md", "Commands", _commands),
)
