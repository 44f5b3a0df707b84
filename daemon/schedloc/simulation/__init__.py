"""Any site on emulated radios: the real nodes and the real driver, in virtual time."""

from schedloc.simulation.site import SimulatedListener, Simulation

__all__ = ["SimulatedListener", "Simulation"]
