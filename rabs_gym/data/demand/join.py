"""Joins a site list to a trace by the sites' ids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rabs_gym.problem.sites import Sites, coordinates_of, subset, with_coordinates
from rabs_gym.problem.trace import Trace, renamed, with_gaps
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted, percent, sample


@dataclass(frozen=True, eq=False)
class AliasedSites(Sites):
    """Sites that each have a second id, such as the counter that a KML's exporter gave it."""

    aliases: Mapping[str, str] = field(repr=False)


def named_as_in(trace: Trace, sites: Sites) -> Sites:
    """The sites under their aliases if the trace uses more of those, or else as they are."""
    if isinstance(sites, AliasedSites):
        aliases, used = tuple(sites.aliases.get(s, s) for s in sites.ids), set(trace.ids or ())
        if len(used.intersection(aliases)) > len(used.intersection(sites.ids)):
            return with_coordinates(replace(sites, ids=aliases), coordinates_of(sites))
    return sites


def join(sites: Sites, trace: Trace) -> tuple[Sites, Trace]:
    """Keep the sites that have traffic, and put the trace's columns in their order.

    Ids are compared as text. A trace without ids is matched by position.
    """
    if not isinstance(sites, Sites) or not isinstance(trace, Trace):
        raise RabsError("join takes a Sites and then a Trace; see read_sites and read_trace.")
    if trace.ids is None:
        if trace.traffic.shape[1] != len(sites.ids):
            raise RabsError(
                f"The trace has no ids, so its columns are matched to the sites in order, but it "
                f"has {counted(trace.traffic.shape[1], 'column')} for "
                f"{counted(len(sites.ids), 'site')}. List exactly one site per column, or put "
                "the ids in a header row of the trace. If each of its rows is a site, set "
                "layout='transposed' (--layout transposed)."
            )
        return sites, renamed(trace, sites.ids)
    sites = named_as_in(trace, sites)
    if trace.ids == sites.ids:
        return sites, trace

    column_of = {site: column for column, site in enumerate(trace.ids)}
    rows = [row for row, site in enumerate(sites.ids) if site in column_of]
    if not rows:
        raise RabsError(
            f"No id of the trace ({sample(trace.ids)}) is in the site list ({sample(sites.ids)}). "
            "Ids are compared as text. Name the site list's id column with id_column "
            "(--id-column), and check bbox (--bbox) if you set it. If the traffic was measured "
            "elsewhere, give those places with traffic_sites (--traffic-sites). If the trace's ids "
            "are not sites, name its columns with site_column (--site-column) and value_column "
            "(--value-column). A file that is one site's needs the site's id for its name."
        )
    kept = subset(sites, rows)
    columns = [column_of[site] for site in kept.ids]
    _notice_unmatched(sites.ids, kept.ids, "site", "with no traffic in the trace")
    totals = trace.traffic.sum(axis=0)
    lost = np.delete(totals, columns).sum()
    share = f" That leaves out {percent(lost / totals.sum())} of the traffic." if lost else ""
    _notice_unmatched(trace.ids, kept.ids, "trace id", "with no site in the list", share)
    joined = replace(trace, traffic=trace.traffic[:, columns], ids=kept.ids)
    return kept, with_gaps(joined, trace._gaps and trace._gaps.of(columns))


def _notice_unmatched(
    ids: Sequence[str], kept: Sequence[str], noun: str, why: str, more: str = ""
) -> None:
    matched = set(kept)
    if dropped := [one for one in ids if one not in matched]:
        notice(
            f"Left out {counted(len(dropped), noun)} {why} ({sample(dropped)}); {len(kept):,} "
            f"kept.{more}"
        )
