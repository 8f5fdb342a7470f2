"""Disguises keep the book valid and the pressure at the fills, and the search keeps to its terms."""

import numpy as np
import pandas as pd
import pytest
from planting_tools import tape

from spoof_pipeline import diffs as d
from spoof_pipeline.evaluation import search
from spoof_pipeline.evaluation.bench import ANONYMOUS, Bench
from spoof_pipeline.evaluation.campaign_figures import campaign_figures
from spoof_pipeline.evaluation.conditions import Condition
from spoof_pipeline.evaluation.planting import DISGUISES, Disguise, plant_campaign
from spoof_pipeline.evaluation.planting.tape import best_levels
from spoof_pipeline.evaluation.trials import Examiner


@pytest.mark.parametrize("name", DISGUISES)
def test_a_disguise_changes_the_form_and_keeps_the_pressure(name):
    plain, hidden = (plant_campaign(tape(), "same-size", disguise=one) for one in (None, DISGUISES[name]))
    assert not np.array_equal(plain.rows[["time", "change"]], hidden.rows[["time", "change"]])
    assert search.pressure_at_fills(tape(), hidden) > 0.7 * search.pressure_at_fills(tape(), plain) > 0
    assert (hidden.rows.groupby(["order", "price"]).change.cumsum() >= 0).all()
    keys, _ = best_levels(hidden.feed.diffs, 1)
    assert (keys[:, d.BID, 0] + keys[:, d.ASK, 0] < 0).all()


def test_pressure_at_fills_follows_size_and_the_other_side():
    plain, double, offset = (
        search.pressure_at_fills(tape(), plant_campaign(tape(), "same-size", disguise=disguise))
        for disguise in (None, Disguise(scale=2), Disguise(twin=1, twin_levels=2))
    )
    assert double == pytest.approx(2 * plain) and 0 < offset < 0.7 * plain


def test_disguises_are_paired_with_plain_campaigns_and_searched(monkeypatch):
    examiner = Examiner(Bench(tape(length_s=1500).feed))
    rows = pd.concat(
        examiner.trials(Condition("disguises", "same-size", disguise=name), 2) for name in ("", "parked")
    )
    figures = campaign_figures(rows, pd.DataFrame())
    assert ("parked", "of those found plain, no names", 1.0) in [figure[1:4] for figure in figures]
    monkeypatch.setattr(search, "STEPS", 4)
    found = search.search(examiner, "same-size", ANONYMOUS, 1)
    assert found["found plain"] == 1 and found["pressure kept"] > 0.4
