"""A policy written against the API of version 0.2.0. Never edit it: it must go on working."""

import numpy as np

from pathskel.analysis import GridDatabase, Pilots, Policy, Requests, Skeletons, Update, View


class Released(Policy):
    """When the best pilot has fallen by `setting` dB, send paths from here and from 7 m ahead."""

    settings = (-100, 0, 3, 8, 100)

    def step(self, view: View) -> Requests:
        pilots = yield Pilots(where=~view.held.empty)
        best_db = 10 * np.log10(1 + np.abs(pilots).max(axis=1) ** 2)
        if view.step == 0:
            self.last_db = best_db
        due = view.held.empty | (best_db < self.last_db - self.setting)
        self.last_db = best_db

        database: GridDatabase = view.database
        heading_rad = np.radians(view.heading_deg)
        ahead = database.coarsened(2).lookup(
            view.site_id, view.x_m + 7 * np.cos(heading_rad), view.y_m + 7 * np.sin(heading_rad)
        )
        cells, weights = database.around(view.site_id, view.x_m, view.y_m)
        best = (weights * cells.power.sum(axis=-1)).argmax(axis=1)
        near = cells[np.arange(len(best)), best]
        parts = (view.skeleton[:, :2], near[:, :1], ahead[:, : database.skeleton_size - 3])
        sent = Skeletons(
            np.hstack([part.aod_azimuth_deg for part in parts]),
            np.hstack([part.aoa_azimuth_deg for part in parts]),
            np.hstack([part.gain_db for part in parts]),
        )
        aod_deg, aoa_deg = (
            np.where(sent.valid, azimuth_deg, np.nan)
            for azimuth_deg in view.azimuths_deg(*view.sines(sent))
        )
        yield Update(Skeletons(aod_deg, aoa_deg, sent.gain_db), where=due)
