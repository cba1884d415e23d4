"""The rules for the kernel's width gamma², one file each. ``../width_rule.py`` says what a rule must know."""

from ..width_rule import Width
from .adaptive import Adaptive
from .auto import Auto
from .fixed import Fixed
from .robust import Robust
from .s1 import S1
from .s2 import S2
from .s3 import S3
from .s4 import S4

__all__ = ["S1", "S2", "S3", "S4", "WIDTHS", "Adaptive", "Auto", "Fixed", "Robust"]

# What ``sigma_method`` may name.
WIDTHS: dict[str, type[Width]] = {width.name: width for width in (S1, S2, S3, S4, Auto, Robust, Adaptive)}
