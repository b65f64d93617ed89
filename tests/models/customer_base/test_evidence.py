from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from subs_platform.models.customer_base import Data, Options, simulate
from subs_platform.models.customer_base.evidence import gather
from subs_platform.models.customer_base.reporting import on_grid

OPTIONS = Options(launch=date(2019, 1, 1))


@pytest.fixture(scope="module")
def world():
    return simulate(population=20_000, months=36, panel_share=0.3)


def disclosed(ends):
    """A company that gains 100 and loses 40 a day, with flows that cover the time since the previous row."""
    days = ends.to_series().diff().dt.days.bfill().to_numpy()
    return pd.DataFrame(
        {"period_end": ends, "subscribers": 60 * days.cumsum(), "adds": 100 * days, "losses": 40 * days}
    )


QUARTERS = pd.date_range("2020-03-31", periods=12, freq="QE")
CALENDARS = {
    "fiscal quarters": (pd.date_range("2020-01-31", periods=12, freq="3ME"), 3, 12, 12),
    "13-week quarters": (pd.date_range("2020-03-28", periods=12, freq="13W-SAT"), 3, 12, 12),
    "16, 12, 12 and 12 weeks": (
        pd.Timestamp("2020-02-01") + pd.to_timedelta(np.cumsum([16, 12, 12, 12] * 3), "W"),
        3,
        12,
        12,
    ),
    "years": (pd.date_range("2010-12-31", periods=8, freq="YE"), 12, 8, 8),
    "years, then quarters": (pd.date_range("2015-12-31", periods=5, freq="YE").append(QUARTERS), 3, 17, 12),
    "quarters, then months": (QUARTERS.append(pd.date_range("2023-01-31", periods=6, freq="ME")), 1, 18, 6),
    "years and one interim": (pd.date_range("2015-12-31", periods=5, freq="YE").append(QUARTERS[:1]), 12, 5, 5),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_flows_are_used_only_where_they_cover_one_period(calendar):
    ends, length, totals, flows = CALENDARS[calendar]
    figures, found = on_grid(disclosed(ends), None, [])
    assert (found, figures["subscribers"].count(), figures["adds"].count()) == (length, totals, flows)
    assert figures["adds"].dropna().between(2500 * length, 3800 * length).all()


def test_a_missing_row_does_not_cost_the_next_one_its_flows():
    figures, _ = on_grid(disclosed(QUARTERS).drop(index=[3, 4, 8]), None, notes := [])
    assert (figures["adds"].count(), notes) == (9, [])


def test_stray_charges_do_not_move_the_panel_window(world):
    panel = world.data.panel.query("date < '2021-07-01'")
    strays = pd.DataFrame(
        {"member_id": -1, "date": pd.to_datetime(["2018-03-05", "2021-08-09", "2021-12-20"]), "amount": 9.99}
    )
    plain, disturbed = (
        gather(replace(world.data, panel=rows), Options()).panel for rows in (panel, pd.concat([panel, strays]))
    )
    assert (disturbed.start, disturbed.stop, disturbed.payers) == (plain.start, plain.stop, plain.payers)


def test_a_panel_that_begins_with_old_subscribers_raises_a_doubt(world):
    late = replace(world.data, panel=world.data.panel.query("date >= '2021-01-01'"))
    assert "crowd" in gather(late, OPTIONS).caveats.doubts[0][0]
    assert gather(world.data, OPTIONS).caveats.doubts == []


def test_the_share_who_pay_is_used_only_against_a_known_population(world):
    options = OPTIONS.model_copy(update={"panel_size": world.panel_size})
    assert gather(world.data, options).panel.size == world.panel_size
    assert gather(replace(world.data, prospects=None), options).panel.size is None


@pytest.mark.parametrize(
    ("share", "rows", "source", "months"),
    [(1, slice(None), "billing", 3), (1, slice(3, None, 4), "billing", 1), (4, slice(None), "disclosures", 3)],
)
def test_billing_is_the_whole_base_if_it_matches_the_disclosures_and_a_sample_if_not(
    world, share, rows, source, months
):
    spells = world.spells[world.spells["customer_id"] % share == 0]
    evidence = gather(Data(world.data.disclosures[rows], spells=spells, as_of=world.data.as_of), OPTIONS)
    assert (evidence.source, evidence.periods.length, evidence.layout.selection) == (source, months, False)
