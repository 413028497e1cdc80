"""Why a SNES's solve has failed, in words. Nothing here changes how it ended."""
