"""What the identifier can take a detection for."""

from enum import IntEnum


class Identity(IntEnum):
    """In the order of the network's outputs. All from HEALTHY on are red cells."""

    NOTHING = 0
    WHITE = 1
    PLATELET = 2
    NUCLEATED = 3
    HEALTHY = 4
    UNSTAINED = 5
    RING = 6
    TROPHOZOITE = 7
    SCHIZONT = 8
    GAMETOCYTE = 9


STAGES = (Identity.RING, Identity.TROPHOZOITE, Identity.SCHIZONT, Identity.GAMETOCYTE)
