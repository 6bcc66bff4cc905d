"""Adds what only pandapower models to a folder's net: PV buses, limits and costs."""

from math import isnan

import pandapower as pp

from evgrid.grid.folder.tables import FeederTables

_LIMITS = {
    "min_p_mw": "p_min_kw",
    "max_p_mw": "p_max_kw",
    "min_q_mvar": "q_min_kvar",
    "max_q_mvar": "q_max_kvar",
}


def add_generators(net: pp.pandapowerNet, tables: FeederTables) -> None:
    """A row at the source bus describes the source; one with `vm_pu` is a dispatchable PV bus."""
    description = tables.description
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = description.v_min_pu, description.v_max_pu
    index = dict(zip(net.bus["name"], net.bus.index, strict=True))
    for row in tables.rows["generators"]:
        if row.bus == description.source.bus:
            kind, element = "ext_grid", net.ext_grid.index[0]
            # As in MATPOWER, an OPF may set the voltage of a source that is a generator.
            net.ext_grid["controllable"] = True
        elif not isnan(row.vm_pu):
            kind = "gen"
            element = pp.create_gen(
                net, index[row.bus], row.p_kw / 1e3, row.vm_pu, name=row.bus, controllable=True
            )
        else:
            continue
        for column, key in _LIMITS.items():
            if not isnan(getattr(row, key)):
                net[kind].loc[element, column] = getattr(row, key) / 1e3
        costs = (row.cost_per_h, row.cost_per_mwh, row.cost_per_mw2h)
        if not all(map(isnan, costs)):
            fixed, linear, square = (0.0 if isnan(cost) else cost for cost in costs)
            pp.create_poly_cost(net, element, kind, linear, cp0_eur=fixed, cp2_eur_per_mw2=square)
