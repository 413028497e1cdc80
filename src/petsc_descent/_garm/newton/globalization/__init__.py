"""Ways from a point and its linear model to an accepted point."""

import enum


class Globalization(enum.Enum):
    AUTO = "auto"
    LINE_SEARCH = "linesearch"
    PSEUDO_TIME = "pseudo"
