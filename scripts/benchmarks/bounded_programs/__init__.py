"""Programs with variable bounds, written for vinewtonrsls. run_application.py runs one."""

TUNED_ON = (
    "bounded_programs.membrane",
    "bounded_programs.oxygen",
    "bounded_programs.pellet",
    "bounded_programs.tearing",
)
HELD_OUT = (
    "bounded_programs.held_out.draped_film",
    "bounded_programs.held_out.coating",
    "bounded_programs.held_out.perforated_strip",
)
