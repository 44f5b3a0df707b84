"""Any site on emulated radios: the real nodes and the real driver, in virtual time."""

from schedloc.simulation.listener import SimulatedListener
from schedloc.simulation.site import Simulation

__all__ = ["SimulatedListener", "Simulation"]
