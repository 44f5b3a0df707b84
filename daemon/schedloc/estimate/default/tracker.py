"""The position stage: when a track starts and ends, and what its fixes may be called."""

import math
from collections import deque
from typing import Literal

import numpy as np

from schedloc.estimate.default import numbers as n
from schedloc.estimate.default.calibration import Calibration
from schedloc.estimate.default.follow import follow
from schedloc.estimate.default.ranges import SAMPLE, draw_sample, inform_sample
from schedloc.estimate.default.search import BEST, MOST_PLACES, PLACE, search
from schedloc.estimate.default.track import PATH, TRACK, start_track
from schedloc.estimate.kernel import direct
from schedloc.estimate.model import height_limits_m, solved_axes
from schedloc.estimate.skews import NOISE_M
from schedloc.records import Fix, FixState
from schedloc.site.model import MAX_ANCHOR_ID, Site

Trouble = Literal["too_few", "measuring", "no_fit", "ambiguous", "weak", "shadowed", "vague"]


class Tracker:
    """Owns the track and the search. It only reads the calibration."""

    def __init__(self, site: Site, calibration: Calibration) -> None:
        self._calibration, self._axes = calibration, solved_axes(site)
        # A slow schedule stretches every wait, and a new track must hear each anchor a few times.
        slot_s = site.delay_s * (site.protocol == "schedule")
        self._fresh_s = max(n.FRESH_S, 28 * slot_s)
        self._settle_s = max(self._fresh_s, 4 * len(site.anchors) * slot_s)
        self.track, self.paths = np.zeros(1, TRACK), np.zeros(MAX_ANCHOR_ID + 1, PATH)
        self.track["axes"], self.track["fresh_s"] = self._axes, self._fresh_s
        self.track["low_m"], self.track["high_m"] = height_limits_m(site)
        low_m, high_m = site.listener.height_range_m or (0.0, 0.0)
        self._range_m2 = (high_m - low_m) ** 2 / 12
        self._sample, self._places = np.zeros(1, SAMPLE), np.zeros(MOST_PLACES, PLACE)
        self._tables, self._follow = (
            (self.track, self.paths, calibration.anchors, calibration.ring),
            follow,
        )
        self._ids = self._sample["ranges"]["anchor"][0]

        self.trouble: Trouble | None = "too_few"
        """Why the last fix was not `tracking`."""
        self.started_s = math.inf
        """When the track was found; infinite without one."""
        self.dilution = 0.0
        self.blames: deque[tuple[int, int, float]] = deque(maxlen=16)
        """From each recent search: the ends of a bad link in a ring, and its excess or 0."""
        self._doubt: Trouble | None = None  # the search's
        self._lead_nats = self._search_due_s = self._clear_s = 0.0
        self._blind_s = math.inf  # since when the search has had too few anchors
        self._has_tracked, self._resets = False, 0
        self._left_m, self.track["jump_s"] = np.zeros(3), -math.inf
        self._clear, self._used = 0, memoryview(self.track["used"][0])

    def warm_up_sampling(self) -> None:
        self._draw(0, 0.0, False)
        inform_sample(self._sample, self.track, self.paths)

    def warm_up_solvers(self) -> None:
        """Compile or load the two large kernels. It spoils the track, so it is for a spare one."""
        self._sample["count"], self._sample["bias_m"] = 1, n.SEARCH_BIAS_M
        search(self._sample, self._places, self.track, self._calibration.equations, False)
        follow(*self._tables, 0, 0.0)

    def update(self, count: int, now_s: float, time_s: float) -> Fix | None:
        """Take the differences up to `count`. Gives a fix if there is one to give."""
        if now_s - self._clear_s > 2 * self._fresh_s and self.started_s <= now_s:
            self.let_go("too_few")
        if self.started_s > now_s and (now_s < self._search_due_s or not self._find(count, now_s)):
            return None
        position_m, velocity_m_s, covariance_m2, used, clear, self.dilution, claimed_m = (
            self._follow(*self._tables, count, now_s)
        )
        if not claimed_m < math.inf:
            self.let_go("no_fit")
            return None
        if clear < self._clear and clear <= 2 * self._axes:  # a twin may have opened up
            self._search_due_s = min(self._search_due_s, now_s + self._fresh_s / 2)
        self._clear = clear
        # One with a weak first path can help to carry a track on, but not to begin it.
        if used <= self._axes or clear < self._axes + (not self._has_tracked):
            self.trouble = "shadowed"
            return None
        self._clear_s = now_s
        if now_s >= self._search_due_s and not self._check(count, now_s):
            return None

        self.trouble = self._doubt
        most_m = n.MAX_CLAIMED_M / (1 if clear > self._axes else 2)
        if self.dilution > n.MAX_DILUTION or claimed_m > most_m:
            self.trouble = "weak" if self.dilution > n.MAX_DILUTION else self._doubt or "vague"
            self._lead_nats = min(self._lead_nats, n.LEAD_NATS / 3)  # a rival may slip in now
            self._search_due_s = min(self._search_due_s, now_s + self._fresh_s / 2)
        state: FixState = "converging"
        if not self.trouble and now_s - self.started_s >= self._settle_s:
            state, self._has_tracked = "tracking", True
        anchors = tuple(sorted(self._used[:used]))
        return Fix(time_s, state, position_m, velocity_m_s, covariance_m2, anchors, self._resets)

    def let_go(self, trouble: Trouble) -> None:
        self._resets += self._has_tracked
        if self._has_tracked:
            self._left_m, self.track["jump_s"] = self.track["state"][0, :3].copy(), self._clear_s
        self.started_s, self._has_tracked, self.trouble = math.inf, False, trouble
        self._search_due_s = 0.0

    def _draw(self, count: int, now_s: float, held: bool) -> tuple[int, int]:
        self._search_due_s = now_s + self._fresh_s / 2
        anchors, ring = self._calibration.anchors, self._calibration.ring
        return draw_sample(self._sample, ring, count, anchors, self.track, now_s, held)

    def _usual_nats(self, size: int) -> float:
        """The most that the right place costs, but for a run of bad luck."""
        return n.LEAD_NATS + n.MISFIT_NATS * (size - 1 - self._axes)

    def _find(self, count: int, now_s: float) -> bool:
        """Start a track, if one place fits and is well ahead of all others."""
        self.track["noise_m2"] = max(self._calibration.noise_m2, NOISE_M**2)
        self.track["height_m2"] = self._range_m2
        size, strong = self._draw(count, now_s, False)
        if strong <= self._axes:
            self.trouble = "too_few" if size <= self._axes else "shadowed"
            return False
        if self._calibration.measuring:
            self.trouble = "measuring"
            return False
        nats, rival_nats, height_nats, rival_height_nats = search(
            self._sample, self._places, self.track, self._calibration.equations, False
        )
        if not nats + height_nats < self._usual_nats(size):
            self.trouble = "no_fit"
            return False
        if rival_nats + rival_height_nats - nats - height_nats < n.LEAD_NATS:
            self.trouble = "ambiguous"
            return False
        ids, place = self._ids[:size], self._places[BEST]
        late_m = dict(zip(ids.tolist(), place["late_m"].tolist(), strict=False))
        self.track["jump_m"] = self._left_m - place["position_m"]
        span_m = np.ptp(self._calibration.anchors["position_m"][ids], axis=0).max()
        start_track(self.track[0], self.paths, place, late_m, span_m)
        self.track["at_s"], self.track["taken"] = now_s, count
        self._note_best(size)
        self._follow = direct(follow, *self._tables, count, now_s)
        self.started_s = self._clear_s = now_s
        self._lead_nats, self._doubt, self._blind_s = 0.0, "ambiguous", math.inf
        return True

    def _check(self, count: int, now_s: float) -> bool:
        """Weigh the track against its best rival. False if it has had to give way."""
        size, strong = self._draw(count, now_s, True)
        if strong <= self._axes:  # one look cannot tell, so the track coasts
            self._blind_s = min(self._blind_s, now_s)
            if now_s - self._blind_s > n.COAST_S:
                self.let_go("shadowed")
            return self.started_s <= now_s
        self._blind_s = math.inf
        if self._has_tracked:
            inform_sample(self._sample, self.track, self.paths)
        nats, rival_nats, height_nats, rival_height_nats = search(
            self._sample, self._places, self.track, self._calibration.equations, True
        )
        # A track that has gone beyond the anchors' heights has shown that it could.
        rival_nats += max(0.0, rival_height_nats - height_nats)
        # "Somewhere that the search has missed" is a rival too, and to a new track a close one.
        usual_nats = self._usual_nats(size)
        nowhere_nats = usual_nats + (n.JUMP_NATS if self._has_tracked else n.LEAD_NATS)
        lead_nats = max(min(rival_nats, nowhere_nats) - nats, -3 * n.JUMP_NATS)
        self._lead_nats = (min(self._lead_nats, 4 * n.LEAD_NATS) + lead_nats) / 2
        if self._lead_nats < -n.JUMP_NATS * self._has_tracked:
            self.let_go("weak" if self.dilution > n.MAX_DILUTION else "no_fit")
            return False
        self._doubt, lead_nats = (
            None,
            min(lead_nats + n.LEAD_NATS * self._has_tracked, self._lead_nats),
        )
        if lead_nats < n.LEAD_NATS / (3 if self._has_tracked else 1):
            self._doubt = "ambiguous" if rival_nats < usual_nats else "no_fit"
        elif self._has_tracked:  # the longer the lead, the longer it takes to lose
            self._search_due_s += self._fresh_s / 2 * min(lead_nats / n.LEAD_NATS - 1, 3.5) ** 2
        if nats < math.inf:
            self._note_best(size)
        return True

    def _note_best(self, size: int) -> None:
        """Tell the track where the best place is, and of the walls and the bad link that it has."""
        places = self._places
        self.track["away_m"] = places["position_m"][BEST] - self.track["state"][0, :3]
        self.paths["screen_m"][self._ids[:size]] = places["screen_m"][BEST, :size]
        self.track["bad_link"] = ends = places["bad_link"][BEST].tolist()
        self.blames.append((min(ends), max(ends), places["excess_m"].item(BEST)))
