"""A FESTIM model that knows nothing of this project: hydrogen that enters a slab and is trapped."""

import festim
import numpy as np

model = festim.HydrogenTransportProblem()
model.mesh = festim.Mesh1D(np.linspace(0, 1, 200))
slab = festim.VolumeSubdomain1D(id=1, borders=[0, 1], material=festim.Material(D_0=1, E_D=0))
front = festim.SurfaceSubdomain1D(id=1, x=0)
model.subdomains = [slab, front]
mobile, trapped = festim.Species("mobile"), festim.Species("trapped", mobile=False)
model.species = [mobile, trapped]
empty = festim.ImplicitSpecies(n=2.0, others=[trapped])
rates = {"k_0": 30.0, "E_k": 0, "p_0": 1.0, "E_p": 0}
model.reactions = [festim.Reaction(reactant=[mobile, empty], product=trapped, volume=slab, **rates)]
model.boundary_conditions = [festim.FixedConcentrationBC(subdomain=front, value=1, species=mobile)]
model.temperature = 500
model.settings = festim.Settings(atol=1e-10, rtol=1e-10, final_time=0.5, stepsize=0.01)
model.exports = [inventory := festim.TotalVolume(field=trapped, volume=slab)]
model.show_progress_bar = False
model.initialise()
model.run()
model.solver.solver.view()
print(inventory.data[-1])
