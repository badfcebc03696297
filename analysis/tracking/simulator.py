"""Runs a policy along routes: answers its requests, counts what they cost, and sends the data."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pathskel.analysis.channel.panels import single
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.pilots import NoiseStreams, offer, send
from pathskel.analysis.tracking.policy import Pilots, Policy, Probe, Sweep, Update, View
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.runs import Run, blank_run
from pathskel.analysis.tracking.skeletons import (
    Skeletons,
    blank_skeletons,
    columns_of,
    put_skeletons,
    unchecked_skeletons,
)
from pathskel.analysis.tracking.sounder import Directions, Sounder
from pathskel.common.arrays import Bools, Complexes, Floats, Ints
from pathskel.common.errors import PathskelError


def run_policy(
    policy: Policy,
    realisation: ChannelRealisation,
    *,
    oracle: bool = False,
    database_at: Callable[[int], GridDatabase] | None = None,
    most_updates: float = np.inf,
) -> Run:
    """Run a new policy object along all the route segments at once.

    With `oracle`, it is shown the exact skeleton of the current point. `database_at` gives the
    database at each step, in place of the complete one. The run breaks off once it has more than
    `most_updates`.
    """
    segments = realisation.segments
    simulator = _LinkSimulator(realisation, type(policy).__name__)
    for step in range(segments.active.shape[1]):
        # Copies, because a slice would lead back to the whole route through its `base`.
        view = View(
            step=step,
            x_m=realisation.reported_m[:, step, 0].copy(),
            y_m=realisation.reported_m[:, step, 1].copy(),
            heading_deg=realisation.sensed_deg[:, step, 0].copy(),
            site_id=segments.site_id.copy(),
            site_x_m=segments.site_x_m.copy(),
            site_y_m=segments.site_y_m.copy(),
            boresight_deg=segments.boresight_deg.copy(),
            held=simulator.held[:],
            database=database_at(step) if database_at else realisation.database,
            radio=realisation.radio,
            exact=realisation.exact[:, step] if oracle else None,
            step_s=realisation.step_s,
            device_deg=realisation.sensed_deg[:, step, 1:].copy(),
            site_tilt_deg=segments.site_tilt_deg.copy(),
            site_above_m=segments.site_z_m - segments.z_m[:, step],
        )
        simulator.serve(step, policy.step(view))
        if (most_updates := most_updates - simulator.run.updates[:, step].sum()) < 0:
            break
    run = simulator.run
    sent = {
        "every_step": segments.active,
        "with_updates": run.updates > 0,
        "never": np.zeros_like(segments.active),
    }
    run.positions[:] = sent[policy.position_messages]
    return replace(run, rate_bps=realisation.radio.rate_bps(run.power))


class _LinkSimulator:
    """The side of the link that no policy sees."""

    def __init__(self, realisation: ChannelRealisation, policy_name: str) -> None:
        self.realisation = realisation
        self.policy_name = policy_name
        self.users = len(realisation.segments.site_id)
        self.size = realisation.database.skeleton_size
        self.sounder = Sounder(realisation)
        self.pilot_amplitude = realisation.radio.pilot_snr(self.size) ** 0.5
        self.run = blank_run(realisation.segments.active.shape)
        self.held = blank_skeletons(
            self.users, self.size, zeniths=realisation.exact.aod_zenith_deg is not None
        )
        self.response = np.zeros((self.users, self.size), np.complex64)
        self.received = np.zeros_like(self.response)
        self.sounded = np.zeros(self.users, bool)
        self.data = np.zeros((self.users, 4), np.float32)
        """As `offer` takes it."""
        self.step = 0

    def serve(self, step: int, requests: object) -> None:
        """Answer one step's requests, then send data along the strongest pilot."""
        if not isinstance(requests, Generator):
            raise self._misuse("it must `yield` its requests, as in `yield Update(view.skeleton)`")
        self.step = step
        self.sounded[:], self.data[:] = False, (-1, 0, np.nan, np.nan)
        reply: Complexes | None = None
        while True:
            try:
                request = requests.send(reply)
            except StopIteration as stop:
                if stop.value is not None:
                    raise self._misuse("it returned a value; `yield` each request") from None
                break
            reply = self._answer(request)
        self._sound(self._chosen(self.data[:, 0] < 0))  # those who had no probe
        if (rows := self.sounded.nonzero()[0]).size:
            self._offer(rows, self.held[rows], self.response.take(rows, 0), self.received)
        run = self.run
        followed = run.power, run.tx_beam_azimuth_deg, run.rx_beam_azimuth_deg
        for column, values in zip(followed, self.data.T[1:], strict=True):
            column[:, step] = values

    def _answer(self, request: object) -> Complexes | None:
        match request:
            case Update():
                self._update(request.skeletons, self._chosen(request.where))
                return None
            case Pilots():
                chosen = self._chosen(request.where)
                self._sound(chosen)
                return self.received * chosen[:, None]
            case Sweep():
                return self._sweep(request, self._chosen(request.where))
            case Probe():
                return self._probe(request.beams, self._chosen(request.where))
        raise self._misuse(
            f"it yielded a {type(request).__name__}; yield Update, Pilots, Probe or Sweep"
        )

    def _chosen(self, where: Bools | bool) -> Bools:
        mask = np.asarray(where)
        if mask.shape not in ((), (self.users,)):
            raise self._misuse(
                f"`where` has the shape {mask.shape}; give one bool, or one for each of the "
                f"{self.users} users"
            )
        chosen: Bools = mask & self.realisation.segments.active[:, self.step]
        return chosen

    def _check(self, request: str, skeletons: Skeletons, most: float = np.inf) -> None:
        shapes = {np.shape(column) for column in columns_of(skeletons)}
        shape = min(shapes)
        if len(shapes) > 1 or shape[:-1] != (self.users,) or shape[-1] > most:
            raise self._misuse(
                f"{request} got arrays of shape {' and '.join(map(str, sorted(shapes)))}; give "
                f"each the shape ({self.users} users, {f'at most {most} ' * (most < np.inf)}paths)"
            )

    def _update(self, skeletons: Skeletons, chosen: Bools) -> None:
        self._check("Update", skeletons, self.size)
        if (rows := chosen.nonzero()[0]).size:
            sent = _rows_of(skeletons, rows)
            put_skeletons(self.held, rows, sent)
            self.sounded[rows] = False
            self.run.updates[:, self.step] += chosen
            self.run.sent_paths[:, self.step][rows] += sent.valid.sum(axis=1)

    def _sound(self, chosen: Bools) -> None:
        if (rows := (chosen & ~self.sounded).nonzero()[0]).size:
            valid = (held := self.held[rows]).valid
            self.response[rows] = response = self.sounder.paired(rows, self.step, held, valid)
            noise = self.realisation.pilot_noise[:, self.step].take(rows, 0)
            self._send(rows, valid, response, noise, self.received)
            self.sounded[rows] = True

    def _probe(self, beams: Skeletons, chosen: Bools) -> Complexes:
        self._check("Probe", beams)
        received = np.zeros(beams.gain_db.shape, np.complex64)
        if (rows := chosen.nonzero()[0]).size:
            valid = (beams := _rows_of(beams, rows)).valid
            response = self.sounder.paired(rows, self.step, beams, valid)
            self._send(rows, valid, response, self._noise.take(rows, valid), received)
            self._offer(rows, beams, response, received)
        return received

    def _sweep(self, sweep: Sweep, chosen: Bools) -> Complexes:
        aod_deg, aoa_deg = np.asarray(sweep.aod_azimuth_deg), np.asarray(sweep.aoa_azimuth_deg)
        if aod_deg.shape[:-1] != (self.users,) or aoa_deg.shape[:-1] != (self.users,):
            raise self._misuse(
                f"Sweep got azimuths of shape {aod_deg.shape} and {aoa_deg.shape}; give each as "
                f"({self.users} users, beams)"
            )
        antennas = (self.realisation.radio.tx_antennas, self.realisation.radio.rx_antennas)
        used = (sweep.tx_antennas or antennas[0], sweep.rx_antennas or antennas[1])
        if used[0] > antennas[0] or used[1] > antennas[1]:
            raise self._misuse(f"Sweep asks for {used} antennas; the arrays have {antennas}")
        rows = np.flatnonzero(chosen)
        received = np.zeros((self.users, aod_deg.shape[1], aoa_deg.shape[1]), np.complex64)
        if not rows.size * received.size:
            return received

        def directions(azimuth_deg: Floats, zenith_deg: Floats | None) -> Directions:
            return azimuth_deg[rows], None if zenith_deg is None else np.asarray(zenith_deg)[rows]

        tx, rx = (
            directions(aod_deg, sweep.aod_zenith_deg),
            directions(aoa_deg, sweep.aoa_zenith_deg),
        )
        valid = (np.isfinite(tx[0])[:, :, None] & np.isfinite(rx[0])[:, None]).reshape(
            len(rows), -1
        )
        response = self.sounder.swept(rows, self.step, tx, rx, used).reshape(valid.shape)
        noise = self._noise.take(rows, valid)
        self._send(rows, valid, response, noise, received.reshape(self.users, -1))
        return received

    @cached_property
    def _noise(self) -> NoiseStreams:
        return NoiseStreams(self.realisation)

    def _send(
        self, rows: Ints, sent: Bools, response: Complexes, noise: Complexes, received: Complexes
    ) -> None:
        costs = self.run.pilots[:, self.step], self.run.reports[:, self.step]
        send(rows, sent, response, self.pilot_amplitude, noise, received, *costs)

    def _offer(
        self, rows: Ints, beams: Skeletons, response: Complexes, received: Complexes
    ) -> None:
        offer(rows, beams.aod_azimuth_deg, beams.aoa_azimuth_deg, response, received, self.data)

    def _misuse(self, problem: str) -> PathskelError:
        return PathskelError(f"{self.policy_name}.step: {problem} (see docs/policies.md)")


def _rows_of(skeletons: Skeletons, rows: Ints) -> Skeletons:
    """A policy's columns may be any kind of array."""
    return unchecked_skeletons([single(column).take(rows, 0) for column in columns_of(skeletons)])
