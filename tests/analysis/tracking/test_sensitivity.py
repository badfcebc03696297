from types import SimpleNamespace

from pathskel.analysis import Radio
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.skeletons import Distance
from pathskel.analysis.tracking.study import sweeps
from pathskel.analysis.tracking.study.registry import OWN_SETTINGS
from pathskel.analysis.tracking.study.score_figures import CONDITION_LABELS, sensitivity_figure
from pathskel.common.figures import figure_style, save_figures
from pathskel.dataset import AntennaElement


def test_each_condition_changes_the_result_and_passes_through_the_base_case(
    canyon, canyon_realisation, monkeypatch, tmp_path
):
    # Algorithm 1 on the database meets every condition. One threshold keeps the test quick.
    monkeypatch.setattr(sweeps, "TUNED_AGAIN", ("skeleton_distance_database",))
    monkeypatch.setitem(OWN_SETTINGS, "skeleton_distance_database", (0.9,))
    setup = SimpleNamespace(conditions=Conditions(), distance=Distance(), budgets=[10])
    results = SimpleNamespace(
        setup=setup, dataset=canyon, twin=None, realisation=canyon_realisation
    )
    table = sweeps.sensitivity_table(results)
    rates = table.set_index(["sweep", "value"])["rate_bps"].sort_index()
    assert list(table["sweep"].unique()) == list(CONDITION_LABELS)
    for condition in CONDITION_LABELS:
        assert rates["antennas", "8"] in rates[condition].tolist()
        assert rates[condition].nunique() >= min(3, len(rates[condition]))
    assert rates["position_error_m", "5"] < rates["position_error_m", "0"]
    assert rates["blockers_per_m2", "0.3"] < rates["blockers_per_m2", "0"]
    with figure_style():
        save_figures({"sweeps": lambda: sensitivity_figure(table)}, tmp_path)
    assert "Blockers per m²" in (tmp_path / "sweeps.svg").read_text(encoding="utf-8")


def test_a_variation_that_the_radio_cannot_have_is_left_out_and_named(street, capsys):
    radio = Radio(rx_rows=2, tx_element=AntennaElement())
    cases = [case[:2] for case in sweeps.variations(Conditions(radio=radio), Distance(), street)]
    assert [value for sweep, value in cases if sweep == "antennas"] == [8, 16, 32]
    assert [value for sweep, value in cases if sweep == "gain_model"] == ["traced"]
    said = " ".join(capsys.readouterr().err.split())
    assert "leaves out antennas 64" in said
    assert "leaves out gain_model paper" in said
