"""Any site on emulated radios: the real nodes and the real driver, in virtual time.

    simulation = Simulation(site, seed=1)                    # its anchors, switched on
    listener = simulation.add_listener((1.0, 2.0, 0.0), Locator(site))
    simulation.world.run(5.0)
    errors_m = [listener.error_m(fix) for fix in listener.of_type(Fix) if fix.position_m]

The site is the truth here: to simulate a wrong site file, give the `Locator` another. Faults are
injected through `world` and the boards; docs/emulator.md lists them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import TYPE_CHECKING, Literal, TypeVar

from schedloc.errors import SiteError
from schedloc.node.anchor import AnchorNode
from schedloc.node.base import Node, Publish
from schedloc.node.listener import ListenerNode
from schedloc.records import Fix, Record, Status, Vector
from schedloc.site.model import Anchor, Site
from schedloc.site.radio import HardwareSettings
from schedloc_shims import Board, LocoAnchor, Timing, World
from schedloc_shims.air.medium import Place

if TYPE_CHECKING:
    from schedloc.estimate.locator import Locator

_Record = TypeVar("_Record", bound=Record)


@dataclass
class SimulatedListener:
    world: World
    board: Board
    node: ListenerNode
    records: list[Record]
    """All that it has published, unless it was given somewhere else to publish."""

    def of_type(self, kind: type[_Record]) -> list[_Record]:
        return [record for record in self.records if isinstance(record, kind)]

    def error_m(self, fix: Fix) -> float:
        """From the truth at the fix's own time; infinite if it has no position."""
        truth_m = self.board.position_at(fix.time_s - self.world.epoch_s)
        return math.dist(fix.position_m, truth_m) if fix.position_m else math.inf


class Simulation:
    """`crystal_ppm` sets anchors' crystals by id; the others are drawn, as is the drift if None."""

    def __init__(
        self,
        site: Site,
        *,
        seed: int = 0,
        loss: float = 0.0,
        noise_ns: float = 0.153,
        timing: Timing | None = None,
        crystal_ppm: Mapping[int, float] | None = None,
        drift_ppm_s: float | None = None,
        loco_protocol: Literal["tdoa2", "tdoa3"] = "tdoa3",
    ) -> None:
        if not site.anchors or not all(anchor.position_m for anchor in site.anchors):
            raise SiteError(
                "A simulation needs [[anchors]], each with its position_m, to put the emulated "
                "radios there. To try `schedloc survey`, record a site that has positions, such "
                "as config/room.toml, and survey the log with heights alone."
            )
        # The emulated boards are wired the usual way, whatever the real ones are.
        kept = site.hardware.model_dump(include={"spi_hz", "gpio_library"})
        wiring = HardwareSettings.model_validate(kept)
        self.site = site.model_copy(update={"hardware": wiring})
        self.world = World(seed, loss=loss, noise_ns=noise_ns)
        self.anchors: dict[int, Board | LocoAnchor] = {}
        self.nodes: dict[int, AnchorNode] = {}
        self.statuses: dict[int, Status] = {}
        """The last that each anchor published."""
        self._random = Random(seed)
        self._timing, self._drift_ppm_s = timing, drift_ppm_s
        for anchor in site.anchors:
            ppm = (crystal_ppm or {}).get(anchor.id)
            if site.protocol == "loco":
                self._add_loco_anchor(anchor, ppm, loco_protocol)
            elif anchor.id in site.order:
                place, delay_ns = _position_m(anchor), anchor.antenna_delay_ns
                self.anchors[anchor.id] = self.add_board(place, ppm, delay_ns)
                self.switch_on(anchor.id)

    def add_board(
        self, place: Place, crystal_ppm: float | None = None, antenna_delay_ns: float = 0.0
    ) -> Board:
        """A Pi with a radio, like the anchors' but running nothing."""
        return self.world.add_board(
            place,
            crystal_ppm=crystal_ppm,
            drift_ppm_s=self._drift_ppm_s,
            antenna_delay_ns=antenna_delay_ns,
            timing=self._timing,
        )

    def add_listener(
        self,
        place: Place,
        locator: "Locator | None" = None,
        publish: Publish | None = None,
        crystal_ppm: float | None = None,
    ) -> SimulatedListener:
        """At a point, or moving as a function of time. With no `locator` it only receives."""
        board = self.add_board(place, crystal_ppm)
        records: list[Record] = []
        node = ListenerNode(self.site, board, publish or records.append, locator)
        run_on(board, node)
        return SimulatedListener(self.world, board, node, records)

    def switch_off(self, anchor: int) -> None:
        self.anchors[anchor].power_off()

    def switch_on(self, anchor: int) -> None:
        """Boot an anchor afresh, with a new count on its clock."""
        board = self.anchors[anchor]
        board.power_on()
        if isinstance(board, Board):

            def keep(record: Record) -> None:
                if isinstance(record, Status):
                    self.statuses[anchor] = record

            self.nodes[anchor] = AnchorNode(self.site, board, keep, anchor, self._random)
            run_on(board, self.nodes[anchor])

    def _add_loco_anchor(
        self, anchor: Anchor, crystal_ppm: float | None, protocol: Literal["tdoa2", "tdoa3"]
    ) -> None:
        self.anchors[anchor.id] = self.world.add_loco_anchor(
            anchor.id,
            _position_m(anchor),
            protocol,
            sends_position=True,
            low_bit_rate=self.site.radio.rate_kbps == 850,
            long_preamble=self.site.radio.preamble_symbols == 1024,
            crystal_ppm=crystal_ppm,
            drift_ppm_s=self._drift_ppm_s,
            antenna_delay_ns=anchor.antenna_delay_ns,
        )


def run_on(board: Board, node: Node) -> None:
    """Have the emulator drive `node`, as `service.serve` does on a real host."""
    board.run(_Driven(node))


@dataclass
class _Driven:
    node: Node

    def on_deadline(self) -> float:
        return self.node.step()

    def on_irq(self) -> float:
        deadline_s, host = self.node.step(), self.node.host
        if not self.node.radio_is_up:
            host.sleep(max(0.0, deadline_s - host.monotonic()))
        return deadline_s


def somewhere_inside(site: Site) -> Vector:
    """Among the anchors, but off their centre, where symmetry would hide mistakes."""
    axes = zip(*map(_position_m, site.anchors), strict=True)
    x, y, z = (round(sum(a) / len(a) + 0.1 * (max(a) - min(a)), 2) for a in axes)
    return x, y, z if site.listener.height_m is None else site.listener.height_m


def _position_m(anchor: Anchor) -> Vector:
    assert anchor.position_m
    return anchor.position_m
