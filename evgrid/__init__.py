"""What EV charging does to a feeder, and which charging algorithm keeps it safe."""

__version__ = "0.1.0"
