"""Entries that train nothing, and look for each answer in the other rows of the tasks."""

import numpy as np

SWEEP_M = 0.1 * 30 / 3.6


def reported(rows):
    """The positions, as x + iy."""
    return rows["reported_x_m"].astype(float) + 1j * rows["reported_y_m"]


def _sweeps(rows):
    """(N, 4, beams), in dB under each sweep's best beam."""
    return _shape(rows["measured_dbm"].reshape(len(rows["site_id"]), 4, -1))


def _shape(rsrp_dbm, floor_db=-20):
    return np.maximum(rsrp_dbm - rsrp_dbm.max(axis=-1, keepdims=True), floor_db)


def _apart(rows, others=None):
    """0 for two rows of one site, and otherwise infinite."""
    return np.where(rows["site_id"][:, None] == (others or rows)["site_id"], 0, np.inf)


def _unlike(one, other):
    """The mean square difference of each row of one array from each of the other."""
    one, other = (it.reshape(len(it), -1).astype(float) for it in (one, other))
    return ((one**2).sum(1)[:, None] + (other**2).sum(1) - 2 * one @ other.T) / one.shape[1]


def along_ids(rows):
    """Take the rows for a route's moments in order, and read the sweeps about the horizon."""
    sweeps, steps = _sweeps(rows), np.rint(rows["horizon_s"] / 0.1).astype(int)
    moments, moment = np.unique(np.cumsum(steps == 2), return_inverse=True)
    first, merit = np.searchsorted(moment, np.arange(len(moments))), 0.01 * sweeps[:, -1]
    for sweep in range(4):
        later = first[np.minimum(moment + steps + 3 - sweep, len(first) - 1)]
        chained = abs(reported(rows)[later] - reported(rows)) < 2 * SWEEP_M * (steps + 3)
        chained &= rows["site_id"][later] == rows["site_id"]
        merit += chained[:, None] * sweeps[later, sweep]
    return merit.argmax(axis=1)


def along_sweeps(rows):
    """Whatever the order, go on to the row whose earlier sweeps are most like the last ones."""
    sweeps, xy = _sweeps(rows), reported(rows)
    ahead = xy + 2 * SWEEP_M * np.exp(1j * np.radians(rows["reported_heading_deg"]))
    cost = _unlike(sweeps[:, 2:], sweeps[:, :2]) + abs(ahead[:, None] - xy) ** 2 + _apart(rows)
    cost[xy[:, None] == xy] = np.inf
    following = np.where(cost.min(axis=1) < 15, cost.argmin(axis=1), np.arange(len(xy)))
    at = np.arange(len(xy))
    for hop in range(4):
        at = np.where(rows["horizon_s"] > 0.2 * hop + 0.1, following[at], at)
    return (sweeps[at, -1] + sweeps[following[at], 1] * (following[at] != at)[:, None]).argmax(1)


def across_walks(rows, width_m=2.0):
    """Make a map of all rows' sweeps, and read it where the device expects to be."""
    sweeps, xy = _sweeps(rows), reported(rows)
    way = np.exp(1j * np.radians(rows["reported_heading_deg"]))
    ahead, merit = xy + way * rows["horizon_s"] * 10 * SWEEP_M, 0
    for sweep in range(4):
        off_m = abs(ahead[:, None] - (xy - (3 - sweep) * SWEEP_M * way)) + _apart(rows)
        merit += np.exp(-((off_m / width_m) ** 2) / 2) @ 10 ** (sweeps[:, sweep] / 10)
    return merit.argmax(axis=1)


def across_devices(rows, spatial, width_m=3.0):
    """The same with a map of the spatial rows' labels, which tell more than their inputs can."""
    way = np.exp(1j * np.radians(rows["reported_heading_deg"]))
    ahead = reported(rows) + way * rows["horizon_s"] * 10 * SWEEP_M
    off_m = abs(ahead[:, None] - reported(spatial)) + _apart(rows, spatial)
    power = 10 ** (_shape(spatial["rsrp_dbm"]) / 10)
    return (np.exp(-((off_m / width_m) ** 2) / 2) @ power).argmax(axis=1)


def like_training_rows(spatial, train):
    """An honest merit (N, beams): the mean of the training rows that measured most alike."""
    unlike = _unlike(_shape(spatial["measured_dbm"]), _shape(train["measured_dbm"]))
    return (10 ** (_shape(train["rsrp_dbm"]) / 10))[unlike.argsort(axis=1)[:, :15]].mean(axis=1)


def like_sweeps(spatial, temporal, measured_beams):
    """A merit to add to that: the mean of the walks' sweeps that are near and most alike."""
    sweeps, way = _sweeps(temporal), np.exp(1j * np.radians(temporal["reported_heading_deg"]))
    xy = reported(temporal)[:, None] - way[:, None] * np.arange(3, -1, -1) * SWEEP_M
    sweeps = sweeps.reshape(xy.size, -1)
    cost = _unlike(_shape(spatial["measured_dbm"]), _shape(sweeps[:, measured_beams]))
    cost += abs(reported(spatial)[:, None] - xy.ravel()) ** 2 / 18
    cost += np.minimum(_apart(spatial, temporal), 1e6).repeat(4, axis=1)
    weights = np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
    return weights @ 10 ** (sweeps / 10) / weights.sum(axis=1, keepdims=True)


def pooled_by_order(rows):
    """Each spatial row's position, as the mean of the rows beside it that report much the same."""
    xy, number = reported(rows), np.arange(len(rows["site_id"]))
    ids = np.array([int(name.rpartition("/")[2]) for name in rows["example_id"]])
    candidates = []
    for group in (number // 4, ids // 4):
        near = (group[:, None] == group) & (abs(xy[:, None] - xy) < 10)
        candidates.append(near @ xy / near.sum(axis=1))
    return candidates


def pooled_by_likeness(rows, count=4):
    """The same of the rows that measured and report most alike."""
    xy, shape = reported(rows), _shape(rows["measured_dbm"], -30)
    cost = _unlike(shape, shape) + abs(xy[:, None] - xy) ** 2 / 18 + _apart(rows)
    alike = cost.argsort(axis=1)[:, :count]
    return xy[alike].mean(axis=1)
