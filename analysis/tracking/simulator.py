"""Runs a policy along routes: answers its requests, counts what they cost, and sends the data."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.channel.propagation import complex_normal
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.policy import Pilots, Policy, Sweep, Update, View
from pathskel.analysis.tracking.realisation import (
    ChannelRealisation,
    RandomStream,
    segment_generator,
)
from pathskel.analysis.tracking.skeletons import (
    Skeletons,
    blank_skeletons,
    columns_of,
    put_skeletons,
)
from pathskel.common.arrays import Bools, Complexes, Floats, Ints
from pathskel.common.errors import PathskelError


@dataclass(frozen=True, kw_only=True)
class Run:
    """What happened at each step of each route segment, (N, S). Past its end, all counts are 0."""

    rate_bps: Floats
    updates: Ints
    sent_paths: Ints
    pilots: Ints
    reports: Ints
    """Rounds of pilots, each of which the user answers."""
    tx_beam_azimuth_deg: Floats
    rx_beam_azimuth_deg: Floats


def blank_run(shape: tuple[int, ...]) -> Run:
    """A run in which nothing is sent."""
    return Run(
        rate_bps=np.zeros(shape),
        updates=np.zeros(shape, np.int32),
        sent_paths=np.zeros(shape, np.int32),
        pilots=np.zeros(shape, np.int32),
        reports=np.zeros(shape, np.int32),
        tx_beam_azimuth_deg=np.full(shape, np.nan, np.float32),
        rx_beam_azimuth_deg=np.full(shape, np.nan, np.float32),
    )


def splice(runs: list[Run], choice: Ints) -> Run:
    """The run in which segment n went as it did in `runs[choice[n]]`."""
    spliced = blank_run(runs[0].rate_bps.shape)
    for index in np.unique(choice):
        for field in fields(Run):
            taken = getattr(runs[index], field.name)[choice == index]
            getattr(spliced, field.name)[choice == index] = taken
    return spliced


def run_policy(
    policy: Policy,
    realisation: ChannelRealisation,
    *,
    oracle: bool = False,
    database_at: Callable[[int], GridDatabase] | None = None,
) -> Run:
    """Run a new policy object along all the route segments at once.

    With `oracle`, it is shown the exact skeleton of the current point. `database_at` gives the
    database at each step, in place of the complete one.
    """
    segments = realisation.segments
    simulator = _LinkSimulator(realisation, type(policy).__name__)
    for step in range(segments.active.shape[1]):
        # Copies, because a slice would lead back to the whole route through its `base`.
        view = View(
            step=step,
            x_m=realisation.reported_m[:, step, 0].copy(),
            y_m=realisation.reported_m[:, step, 1].copy(),
            heading_deg=segments.heading_deg[:, step].copy(),
            site_id=segments.site_id.copy(),
            site_x_m=segments.site_x_m.copy(),
            site_y_m=segments.site_y_m.copy(),
            boresight_deg=segments.boresight_deg.copy(),
            held=simulator.held[:],
            database=database_at(step) if database_at else realisation.database,
            radio=realisation.radio,
            exact=realisation.exact[:, step] if oracle else None,
        )
        simulator.serve(step, policy.step(view))
    return simulator.run


class _LinkSimulator:
    """The side of the link that no policy sees."""

    def __init__(self, realisation: ChannelRealisation, policy_name: str) -> None:
        self.realisation = realisation
        self.policy_name = policy_name
        self.users = len(realisation.segments.site_id)
        self.size = realisation.database.skeleton_size
        self.antennas = (realisation.radio.tx_antennas, realisation.radio.rx_antennas)
        self.pilot_amplitude = realisation.radio.pilot_snr(self.size) ** 0.5
        self.run = blank_run(realisation.segments.active.shape)
        self.held = blank_skeletons(self.users, self.size)
        self.response = np.zeros((self.users, self.size), np.complex64)
        self.received = np.zeros_like(self.response)
        self.sounded = np.zeros(self.users, bool)
        self.step = 0

    def serve(self, step: int, requests: object) -> None:
        """Answer one step's requests, then send data along the strongest pilot."""
        if not isinstance(requests, Generator):
            raise self._misuse("it must `yield` its requests, as in `yield Update(view.skeleton)`")
        self.step = step
        self.sounded[:] = False
        reply: Complexes | None = None
        while True:
            try:
                request = requests.send(reply)
            except StopIteration as stop:
                if stop.value is not None:
                    raise self._misuse("it returned a value; `yield` each request") from None
                break
            reply = self._answer(request)
        self._sound(self._chosen(True))
        self._send_data()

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
        raise self._misuse(f"it yielded a {type(request).__name__}; yield Update, Pilots or Sweep")

    def _chosen(self, where: Bools | bool) -> Bools:
        mask = np.asarray(where)
        if mask.shape not in ((), (self.users,)):
            raise self._misuse(
                f"`where` has the shape {mask.shape}; give one bool, or one for each of the "
                f"{self.users} users"
            )
        chosen: Bools = mask & self.realisation.segments.active[:, self.step]
        return chosen

    def _update(self, skeletons: Skeletons, chosen: Bools) -> None:
        shapes = {np.shape(column) for column in columns_of(skeletons)}
        shape = min(shapes)
        if len(shapes) > 1 or shape[:-1] != (self.users,) or shape[-1] > self.size:
            raise self._misuse(
                f"Update got arrays of shape {' and '.join(map(str, sorted(shapes)))}; give three "
                f"of shape ({self.users} users, at most {self.size} paths)"
            )
        if chosen.any():
            sent = Skeletons(*(np.asarray(column)[chosen] for column in columns_of(skeletons)))
            put_skeletons(self.held, chosen, sent)
            self.sounded &= ~chosen
            self.run.updates[chosen, self.step] += 1
            self.run.sent_paths[chosen, self.step] += sent.valid.sum(axis=1)

    def _sound(self, chosen: Bools) -> None:
        rows = np.flatnonzero(chosen & ~self.sounded)
        if not rows.size:
            return
        held = self.held[rows]
        valid = held.valid
        sines = self._sines(held.aod_azimuth_deg, held.aoa_azimuth_deg, rows)
        response = (
            self.realisation.channel[rows, self.step].paired_response(*sines, self.antennas) * valid
        )
        noise = self.realisation.pilot_noise[rows, self.step] * valid
        self.response[rows] = response
        self.received[rows] = self.pilot_amplitude * response + noise
        self.sounded[rows] = True
        self.run.pilots[rows, self.step] += valid.sum(axis=1)
        self.run.reports[rows, self.step] += valid.any(axis=1)

    def _sweep(self, sweep: Sweep, chosen: Bools) -> Complexes:
        aod_deg, aoa_deg = np.asarray(sweep.aod_azimuth_deg), np.asarray(sweep.aoa_azimuth_deg)
        if aod_deg.shape[:-1] != (self.users,) or aoa_deg.shape[:-1] != (self.users,):
            raise self._misuse(
                f"Sweep got azimuths of shape {aod_deg.shape} and {aoa_deg.shape}; give each as "
                f"({self.users} users, beams)"
            )
        tx, rx = self.antennas
        used = (sweep.tx_antennas or tx, sweep.rx_antennas or rx)
        if used[0] > tx or used[1] > rx:
            raise self._misuse(f"Sweep asks for {used} antennas; the arrays have {self.antennas}")
        rows = np.flatnonzero(chosen)
        received = np.zeros((self.users, aod_deg.shape[1], aoa_deg.shape[1]), np.complex64)
        if not rows.size:
            return received
        aod_deg, aoa_deg = aod_deg[rows], aoa_deg[rows]
        valid = np.isfinite(aod_deg[:, :, None] + aoa_deg[:, None, :])
        sines = self._sines(aod_deg, aoa_deg, rows)
        response = self.realisation.channel[rows, self.step].sweep_response(*sines, used)
        amplitude = self.pilot_amplitude * (used[0] * used[1] / (tx * rx)) ** 0.5
        noise = np.zeros(valid.shape, np.complex64)
        counts = valid.sum(axis=(1, 2))
        noise[valid] = np.concatenate(
            [
                complex_normal(self._sweep_generators[row], (count,))
                for row, count in zip(rows.tolist(), counts.tolist(), strict=True)
            ]
        )
        received[rows] = (amplitude * response + noise) * valid
        self.run.pilots[rows, self.step] += counts
        self.run.reports[rows, self.step] += 1
        return received

    @cached_property
    def _sweep_generators(self) -> list[np.random.Generator]:
        """A stream for each user, which advances by one draw for each pilot of its own sweeps."""
        seed, segments = self.realisation.noise_seed, self.realisation.segments
        return [
            segment_generator(seed, RandomStream.SWEEPS, segments, segment)
            for segment in range(self.users)
        ]

    def _send_data(self) -> None:
        rows = np.flatnonzero(self.sounded & ~self.held.empty)
        best = np.abs(self.received[rows]).argmax(axis=1)
        power = np.abs(self.response[rows, best]) ** 2
        self.run.rate_bps[rows, self.step] = self.realisation.radio.rate_bps(power)
        self.run.tx_beam_azimuth_deg[rows, self.step] = self.held.aod_azimuth_deg[rows, best]
        self.run.rx_beam_azimuth_deg[rows, self.step] = self.held.aoa_azimuth_deg[rows, best]

    def _sines(self, aod_deg: Floats, aoa_deg: Floats, rows: Ints) -> tuple[Floats, Floats]:
        segments = self.realisation.segments
        return (
            sine_of(aod_deg, segments.boresight_deg[rows, None]),
            sine_of(aoa_deg, segments.heading_deg[rows, self.step, None]),
        )

    def _misuse(self, problem: str) -> PathskelError:
        return PathskelError(f"{self.policy_name}.step: {problem} (see docs/policies.md)")
