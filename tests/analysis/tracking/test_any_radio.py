"""The study is chosen by its key alone, and runs on the city's own radio."""

import json
from dataclasses import replace

import pytest
from realisations import straight_street
from short_streets import ROUTES, short_street

from pathskel.analysis import Radio
from pathskel.analysis.tracking.simulation.conditions import PROFILES, RULES, Conditions
from pathskel.analysis.tracking.simulation.skeletons import Distance
from pathskel.analysis.tracking.study.registry import built_in
from pathskel.analysis.tracking.study.run import TrackingSetup, run_tracking_study
from pathskel.analysis.tracking.study.studies import STUDIES, write_results
from pathskel.dataset import AntennaElement


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    routes = (*ROUTES, ("scenario_1", -15, 2))
    return short_street(tmp_path_factory.mktemp("any"), routes=routes, points=2)


@pytest.mark.parametrize(
    ("name", "conditions", "more"),
    [
        ("paper", Conditions(radio=Radio(tx_rows=2)), {"skeleton_distance_literal", "hindsight"}),
        ("paper", PROFILES["realistic"], {"skeleton_distance_literal", "hindsight"}),
        ("realistic", PROFILES["paper"], set()),
    ],
    ids=["paper on two rows", "paper on panels", "realistic on linear arrays"],
)
def test_a_study_has_all_its_policies_on_any_radio(dataset, tmp_path, name, conditions, more):
    setup = TrackingSetup(
        study=STUDIES[name],
        conditions=replace(conditions, rules=RULES[name]),
        distance=Distance(),
        budgets=(2, 10),
        budget=10,
        sweeps=False,
    )
    results = run_tracking_study(dataset, setup)
    assert set(results.at_budget) == {*STUDIES[name].settings, "optimum", *more}
    assert results.realisation.radio == conditions.radio
    assert results.tradeoff["optimum_ratio"].between(0.1, 1 + 1e-6).all()
    write_results(results, tmp_path, {})
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    shown = {part["section"] for part in (*summary["figures"], *summary["tables"])}
    assert shown <= set(summary["sections"])


@pytest.mark.parametrize("name", ["exhaustive", "hierarchical", "last_beam"])
def test_a_search_finds_a_path_that_only_the_back_panel_hears(name):
    radio = Radio(rx_panels=2, rx_element=AntennaElement(), pilot_gain_db=30)
    street = straight_street([[(20.0, 160.0, -70.0)]] * 3, radio=radio)
    run = built_in(Distance())[name].run(3, street)
    assert run.rx_beam_azimuth_deg[0, -1] == pytest.approx(160, abs=5)
