from pathskel.analysis.tracking.policies.skeleton_distance import SkeletonDistance
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.distance import Distance
from pathskel.analysis.tracking.study import sensitivity
from pathskel.analysis.tracking.study.figures import CONDITION_LABELS, sensitivity_figure
from pathskel.common.figures import save_figures
from pathskel.common.style import figure_style


def test_each_condition_changes_the_result_and_passes_through_the_base_case(
    canyon, monkeypatch, tmp_path
):
    # Algorithm 1 on the database meets every condition. One threshold keeps the test quick.
    monkeypatch.setattr(sensitivity, "COMPARED", ("skeleton_distance_database",))
    monkeypatch.setattr(SkeletonDistance, "settings", (0.9,))
    table = sensitivity.sensitivity_table(canyon, Conditions(), Distance(), [10])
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
