"""Programs like real applications, written for Newton's method. run_application.py runs one."""

TUNED_ON = (
    "casting",
    "diode",
    "infiltration",
    "limited_advection",
    "plasticity",
    "plume",
    "radiating_plate",
    "waterflood",
)
HELD_OUT = ("held_out.desorption", "held_out.ignition", "held_out.mud_flow", "held_out.roller")
