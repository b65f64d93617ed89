"""What assets need from outside: the input folder, the output folder and the cores."""

from subs_resources.compute import Compute
from subs_resources.folders import InputFolder, Warehouse

__all__ = ["Compute", "InputFolder", "Warehouse"]
