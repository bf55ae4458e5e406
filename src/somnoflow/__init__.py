"""Sleep stages from heartbeat and breathing, for whole cohorts."""

from importlib.metadata import version

__version__ = version("somnoflow")
